package cpu

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	syscpu "golang.org/x/sys/cpu"

	"github.com/tcprobe/tcprobe/mma"
)

func cpuid(leaf, subleaf uint32) (eax, ebx, ecx, edx uint32)

//go:noescape
func vdpbf16ps(d []uint64, a, b []uint16)

func instructions() []instruction {
	x86 := &syscpu.X86
	var list []instruction
	if x86.HasAVX512BF16 && x86.HasAVX512VL {
		mode := mma.Mode{Instruction: "vdpbf16ps", In: mma.BF16, Out: mma.FP32, K: 2}
		list = append(list, instruction{mode: mode, run: packed(vdpbf16ps)})
	}
	list = append(list, amxInstructions()...)
	var noFMA error
	if !x86.HasFMA || !x86.HasAVX {
		noFMA = errors.New("this CPU has no FMA instruction, or its virtual machine hides it")
	}
	return append(list, instruction{fp32FMA, fma32, noFMA}, instruction{fp64FMA, fma64, noFMA})
}

func identify() (name string, emulated bool) {
	const (
		brandLeaves    = 0x80000002 // three leaves, which every 64-bit processor has
		hypervisorLeaf = 0x40000000
		hasHypervisor  = 1 << 31
	)
	signature, _, features, _ := cpuid(1, 0)
	hypervisor := ""
	if features&hasHypervisor != 0 {
		hypervisor = leafText(hypervisorLeaf)[4:]
	}
	return describe(leafText(brandLeaves)+leafText(brandLeaves+1)+leafText(brandLeaves+2), hypervisor, signature)
}

func leafText(leaf uint32) string {
	eax, ebx, ecx, edx := cpuid(leaf, 0)
	var text []byte
	for _, register := range []uint32{eax, ebx, ecx, edx} {
		text = binary.LittleEndian.AppendUint32(text, register)
	}
	return string(text)
}

// describe adds the family and model to the brand, because virtual machines give one brand to several designs.
func describe(brand, hypervisor string, signature uint32) (name string, emulated bool) {
	brand = strings.Join(strings.Fields(strings.ReplaceAll(brand, "\x00", " ")), " ")
	family, model := signature>>8&15, signature>>4&15
	if family == 6 || family == 15 {
		model |= signature >> 12 & 0xf0
	}
	if family == 15 {
		family += signature >> 20 & 0xff
	}
	// These are QEMU's translator, Rosetta, and the x86 emulator of Windows on Arm.
	emulated = hypervisor == "TCGTCGTCGTCG" || strings.HasPrefix(brand, "VirtualApple") || strings.HasPrefix(brand, "Virtual CPU @")
	return fmt.Sprintf("%s, family %d, model %d", brand, family, model), emulated
}
