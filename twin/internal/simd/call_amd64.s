#include "textflag.h"

// The constants of the row kernels.
DATA  ·exponentField+0(SB)/8, $0x7ff0000000000000
GLOBL ·exponentField(SB), RODATA|NOPTR, $8
DATA  ·signBit+0(SB)/8, $0x8000000000000000
GLOBL ·signBit(SB), RODATA|NOPTR, $8
DATA  ·belowHalf+0(SB)/8, $0x3fdfffffffffffff
GLOBL ·belowHalf(SB), RODATA|NOPTR, $8

TEXT ·featuresECX(SB), NOSPLIT, $0-4
	MOVL $1, AX
	XORL CX, CX
	CPUID
	MOVL CX, ret+0(FP)
	RET

TEXT ·call(SB), NOSPLIT, $8-56
	MOVQ    text+0(FP), AX
	MOVQ    sums+8(FP), DI
	MOVQ    left+16(FP), SI
	MOVQ    right+24(FP), DX
	MOVQ    notes+32(FP), BX
	MOVQ    turns+40(FP), CX
	MOVQ    control+48(FP), R8
	MOVL    R8, 4(SP)
	STMXCSR 0(SP)
	LDMXCSR 4(SP)
	CALL    AX
	LDMXCSR 0(SP)
	RET
