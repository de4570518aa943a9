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

// 9.7.14.5.8: m16n8k16 with f64.

func a16816f64(lane, i int) (row, column int) {
	return groupID(lane) + plus(8, i%2 == 1), i*2 - plus(2, i%2 == 1) + threadIDInGroup(lane)
}

func b16816f64(lane, i int) (row, column int) { return threadIDInGroup(lane) + i*4, groupID(lane) }

// 9.7.14.5.9: m16n8k16 with 8-bit types.

func a16816byte(lane, i int) (row, column int) {
	return groupID(lane) + plus(8, i >= 4), threadIDInGroup(lane)*4 + (i & 3)
}

func b16816byte(lane, i int) (row, column int) { return threadIDInGroup(lane)*4 + i, groupID(lane) }

// 9.7.14.5.11: m16n8k64 with 4-bit types.

func a16864(lane, i int) (row, column int) {
	upper := i < 8 || 16 <= i && i < 24
	return groupID(lane) + plus(8, !upper), threadIDInGroup(lane)*8 + (i & 7) + plus(32, i >= 16)
}

func b16864(lane, i int) (row, column int) {
	return threadIDInGroup(lane)*8 + (i & 7) + plus(32, i >= 8), groupID(lane)
}

// 9.7.14.6.2: mma.sp. The stored half of A lies as the A of a dense shape with half the k. Each register of B holds
// one more quarter of a column.

func b16832sparse(lane, i int) (row, column int) {
	return threadIDInGroup(lane)*2 + (i & 1) + i/2*8, groupID(lane)
}

func b16864sparse(lane, i int) (row, column int) {
	return threadIDInGroup(lane)*4 + (i & 3) + i/4*16, groupID(lane)
}

func b168128sparse(lane, i int) (row, column int) {
	return threadIDInGroup(lane)*8 + (i & 7) + i/8*32, groupID(lane)
}

// A metadataPlace says where the four bits for a chunk of a row of A lie, with a selector of 0.
type metadataPlace func(row, chunk int) (lane, bit int)

// e16 is for 16-bit types and tf32: a thread has 16 bits for each of its quad's two rows.
func e16(row, chunk int) (lane, bit int) {
	return 4*(row&7) + plus(1, chunk >= 4), 4*(chunk&3) + plus(16, row >= 8)
}

// e8 is for narrower types: even threads have the quad's upper row, and its second pair the later columns.
func e8(row, chunk int) (lane, bit int) {
	return 4*(row&7) + plus(1, row >= 8) + plus(2, chunk >= 8), 4 * (chunk & 7)
}

// 9.7.15.5.1.1: the 16 rows of wgmma's D that one warp holds.

func d64n(lane, i int) (row, column int) {
	row, column = c168(lane, i%4)
	return row, column + i/4*8
}
