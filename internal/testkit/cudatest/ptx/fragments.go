package ptx

// The fragments of mma, by the formulae of section 9.7.14.5 of NVIDIA's PTX manual. Each is named after its matrix
// and its m, n and k. A is row-major and B is column-major.

func groupID(lane int) int         { return lane >> 2 }
func threadIDInGroup(lane int) int { return lane % 4 }

func plus(n int, condition bool) int {
	if condition {
		return n
	}
	return 0
}

// 9.7.14.5.1: m8n8k4 with f16.

func a884(lane, i int) (row, column int)    { return lane%4 + plus(4, lane >= 16), i }
func b884(lane, i int) (row, column int)    { return i, lane%4 + plus(4, lane >= 16) }
func c884f16(lane, i int) (row, column int) { return lane%4 + plus(4, lane >= 16), i }

func c884f32(lane, i int) (row, column int) {
	return (lane & 0b1) + (i & 0b10) + plus(4, lane >= 16), (i & 0b100) + (lane & 0b10) + (i & 0b1)
}

// 9.7.14.5.2: m8n8k4 with f64. Its B is that of m16n8k4.

func a884f64(lane, _ int) (row, column int) { return lane >> 2, lane % 4 }
func c884f64(lane, i int) (row, column int) { return groupID(lane), threadIDInGroup(lane)*2 + (i & 1) }

// 9.7.14.5.6: m16n8k4. Every shape with m16n8 has this C.

func a1684(lane, i int) (row, column int) {
	return groupID(lane) + plus(8, i == 1), threadIDInGroup(lane)
}
func b1684(lane, _ int) (row, column int) { return threadIDInGroup(lane), groupID(lane) }

func c168(lane, i int) (row, column int) {
	return groupID(lane) + plus(8, i >= 2), threadIDInGroup(lane)*2 + (i & 1)
}

// 9.7.14.5.7: m16n8k8.

func a1688(lane, i int) (row, column int) {
	return groupID(lane) + plus(8, i == 2 || i == 3), threadIDInGroup(lane)*2 + (i & 1)
}

func b1688(lane, i int) (row, column int) { return threadIDInGroup(lane)*2 + i, groupID(lane) }

func a1688tf32(lane, i int) (row, column int) {
	return groupID(lane) + plus(8, i == 1 || i == 3), threadIDInGroup(lane) + plus(4, i == 2 || i == 3)
}

func b1688tf32(lane, i int) (row, column int) {
	return threadIDInGroup(lane) + plus(4, i == 1), groupID(lane)
}

// 9.7.14.5.8: m16n8k16 with a floating-point type.

func a16816(lane, i int) (row, column int) {
	upper := i < 2 || 4 <= i && i < 6
	return groupID(lane) + plus(8, !upper), threadIDInGroup(lane)*2 + (i & 1) + plus(8, i >= 4)
}

func b16816(lane, i int) (row, column int) {
	return threadIDInGroup(lane)*2 + (i & 1) + plus(8, i >= 2), groupID(lane)
}

// 9.7.14.5.10: m16n8k32 with 8-bit containers.

func a16832(lane, i int) (row, column int) {
	upper := i < 4 || 8 <= i && i < 12
	return groupID(lane) + plus(8, !upper), threadIDInGroup(lane)*4 + (i & 3) + plus(16, i >= 8)
}

func b16832(lane, i int) (row, column int) {
	return threadIDInGroup(lane)*4 + (i & 3) + plus(16, i >= 4), groupID(lane)
}
