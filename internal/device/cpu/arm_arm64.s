#include "textflag.h"

// EACH_VECTOR sets each d to a×b + d. The operands of FMADD are, in order: a factor, the addend, a factor, the result.
#define EACH_VECTOR(move, fmadd) \
	MOVD  d_base+0(FP), R0  \
	MOVD  d_len+8(FP), R3   \
	MOVD  a_base+24(FP), R1 \
	MOVD  b_base+48(FP), R2 \
next:                       \
	move  (R0), F0          \
	move  (R1), F1          \
	move  (R2), F2          \
	fmadd F2, F0, F1, F0    \
	move  F0, (R0)          \
	ADD   $8, R0            \
	ADD   $8, R1            \
	ADD   $8, R2            \
	SUB   $1, R3            \
	CBNZ  R3, next

// func fma32(d, a, b []uint64)
TEXT ·fma32(SB), NOSPLIT, $0-72
	EACH_VECTOR(FMOVS, FMADDS)
	RET

// func fma64(d, a, b []uint64)
TEXT ·fma64(SB), NOSPLIT, $0-72
	EACH_VECTOR(FMOVD, FMADDD)
	RET
