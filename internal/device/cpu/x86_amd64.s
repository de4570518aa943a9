#include "textflag.h"

// Go's assembler lacks this instruction. A test holds its bytes against the GNU assembler's.
#define VDPBF16PS BYTE $0x62; BYTE $0xf2; BYTE $0x76; BYTE $0x08; BYTE $0x52; BYTE $0xc2 // vdpbf16ps %xmm2,%xmm1,%xmm0

// EACH_VECTOR loads d into X0, a into X1 and b into X2, runs op, and stores X0. Operands lie stride bytes apart.
#define EACH_VECTOR(move, op, stride) \
	MOVQ d_base+0(FP), DI  \
	MOVQ d_len+8(FP), CX   \
	MOVQ a_base+24(FP), SI \
	MOVQ b_base+48(FP), BX \
next:                      \
	move (DI), X0          \
	move (SI), X1          \
	move (BX), X2          \
	op                     \
	move X0, (DI)          \
	ADDQ $8, DI            \
	ADDQ $stride, SI       \
	ADDQ $stride, BX       \
	DECQ CX                \
	JNZ  next

#define FMA32 VFMADD231SS X2, X1, X0
#define FMA64 VFMADD231SD X2, X1, X0

// func fma32(d, a, b []uint64)
TEXT ·fma32(SB), NOSPLIT, $0-72
	EACH_VECTOR(VMOVSS, FMA32, 8)
	RET

// func fma64(d, a, b []uint64)
TEXT ·fma64(SB), NOSPLIT, $0-72
	EACH_VECTOR(VMOVSD, FMA64, 8)
	RET

// func vdpbf16ps(d []uint64, a, b []uint16)
TEXT ·vdpbf16ps(SB), NOSPLIT, $0-72
	EACH_VECTOR(VMOVSS, VDPBF16PS, 4)
	RET

// func cpuid(leaf, subleaf uint32) (eax, ebx, ecx, edx uint32)
TEXT ·cpuid(SB), NOSPLIT, $0-24
	MOVL leaf+0(FP), AX
	MOVL subleaf+4(FP), CX
	CPUID
	MOVL AX, eax+8(FP)
	MOVL BX, ebx+12(FP)
	MOVL CX, ecx+16(FP)
	MOVL DX, edx+20(FP)
	RET
