//go:build amd64 || arm64

package cpu

// packed adapts a routine that reads 16-bit operands lying side by side.
func packed(run func(d []uint64, a, b []uint16)) kernel {
	pack := func(wide []uint64) []uint16 {
		narrow := make([]uint16, len(wide))
		for i, x := range wide {
			narrow[i] = uint16(x)
		}
		return narrow
	}
	return func(d, a, b []uint64) { run(d, pack(a), pack(b)) }
}
