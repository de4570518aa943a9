#include "textflag.h"

// EACH_VECTOR runs an instruction on F0, which holds d, and on F1 and F2, which hold that many bytes of a and of b.
// Each load clears the rest of its register.
#define EACH_VECTOR(moveSum, moveOperands, bytes, INSTRUCTION) \
	MOVD         d_base+0(FP), R0  \
	MOVD         d_len+8(FP), R3   \
	MOVD         a_base+24(FP), R1 \
	MOVD         b_base+48(FP), R2 \
next:                              \
	moveSum      (R0), F0          \
	moveOperands (R1), F1          \
	moveOperands (R2), F2          \
	INSTRUCTION                    \
	moveSum      F0, (R0)          \
	ADD          $8, R0            \
	ADD          $bytes, R1        \
	ADD          $bytes, R2        \
	SUB          $1, R3            \
	CBNZ         R3, next

// The operands of FMADD are, in order: a factor, the addend, a factor, the result.
#define FMA32 FMADDS F2, F0, F1, F0
#define FMA64 FMADDD F2, F0, F1, F0

// Go's assembler lacks these two: BFDOT V0.4S, V1.8H, V2.8H, and BFMMLA with the same operands.
#define BFDOT  WORD $0x6e42fc20
#define BFMMLA WORD $0x6e42ec20

// func fma32(d, a, b []uint64)
TEXT ·fma32(SB), NOSPLIT, $0-72
	EACH_VECTOR(FMOVS, FMOVS, 8, FMA32)
	RET

// func fma64(d, a, b []uint64)
TEXT ·fma64(SB), NOSPLIT, $0-72
	EACH_VECTOR(FMOVD, FMOVD, 8, FMA64)
	RET

// func bfdot(d []uint64, a, b []uint16)
TEXT ·bfdot(SB), NOSPLIT, $0-72
	EACH_VECTOR(FMOVS, FMOVS, 4, BFDOT)
	RET

// func bfmmla(d []uint64, a, b []uint16)
TEXT ·bfmmla(SB), NOSPLIT, $0-72
	EACH_VECTOR(FMOVS, FMOVD, 8, BFMMLA)
	RET
