#include "textflag.h"

TEXT ·call(SB), NOSPLIT, $16-56
	MOVD text+0(FP), R6
	MOVD sums+8(FP), R0
	MOVD left+16(FP), R1
	MOVD right+24(FP), R2
	MOVD notes+32(FP), R3
	MOVD turns+40(FP), R4
	MOVD control+48(FP), R7
	MRS  FPCR, R8
	MSR  R7, FPCR
	CALL (R6)
	MSR  R8, FPCR
	RET
