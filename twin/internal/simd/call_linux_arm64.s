#include "textflag.h"

TEXT ·call(SB), NOSPLIT, $16-80
	MOVD text+0(FP), R6
	MOVD left+16(FP), R9
	MOVD right+24(FP), R10
	MOVD notes+32(FP), R3
	MOVD control+48(FP), R7
	MOVD passes+56(FP), R11
	MOVD leftStep+64(FP), R12
	MOVD rightStep+72(FP), R13
	MRS  FPCR, R8
	MSR  R7, FPCR

pass:
	MOVD sums+8(FP), R0
	MOVD R9, R1
	MOVD R10, R2
	MOVD turns+40(FP), R4
	CALL (R6)
	ADD  R12, R9
	ADD  R13, R10
	SUBS $1, R11
	BNE  pass

	MSR R8, FPCR
	RET
