package simd

import "golang.org/x/sys/cpu"

func gatherQuickly(dst, src []byte, srcStep, size, rows int) bool {
	if size%32 != 0 || !cpu.X86.HasAVX2 {
		return false
	}
	gather(&dst[0], &src[0], srcStep, size, rows)
	return true
}

//go:noescape
func transpose16(dst *uint32, dstStep int, src *byte, srcStep, blocks, ahead int)

//go:noescape
func transpose8(dst *uint32, dstStep int, src *byte, srcStep, blocks, ahead int)

//go:noescape
func gather(dst, src *byte, srcStep, size, rows int)
