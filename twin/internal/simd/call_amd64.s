#include "textflag.h"

TEXT ·featuresECX(SB), NOSPLIT, $0-4
	MOVL $1, AX
	XORL CX, CX
	CPUID
	MOVL CX, ret+0(FP)
	RET

TEXT ·call(SB), NOSPLIT, $8-80
	MOVQ    text+0(FP), AX
	MOVQ    left+16(FP), R9
	MOVQ    right+24(FP), R10
	MOVQ    notes+32(FP), BX
	MOVQ    control+48(FP), R8
	MOVQ    passes+56(FP), R11
	MOVL    R8, 4(SP)
	STMXCSR 0(SP)
	LDMXCSR 4(SP)

pass:
	MOVQ sums+8(FP), DI
	MOVQ R9, SI
	MOVQ R10, DX
	MOVQ turns+40(FP), CX
	CALL AX
	ADDQ leftStep+64(FP), R9
	ADDQ rightStep+72(FP), R10
	DECQ R11
	JNZ  pass

	VZEROUPPER
	LDMXCSR 0(SP)
	RET
