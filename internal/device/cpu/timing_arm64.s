#include "textflag.h"
#include "go_asm.h"

// Each instruction adds V30 × V31 to the register with the number d.
#define STEP_32(d) WORD $(0x4e3fcfc0 + d) // FMLA Vd.4S
#define STEP_64(d) WORD $(0x4e7fcfc0 + d) // FMLA Vd.2D
#define STEP_DOT(d) WORD $(0x6e5fffc0 + d) // BFDOT
#define STEP_MATRIX(d) WORD $(0x6e5fefc0 + d) // BFMMLA

#define SIXTEEN(step) step(0); step(1); step(2); step(3); step(4); step(5); step(6); step(7); step(8); step(9); step(10); step(11); step(12); step(13); step(14); step(15)

// SPIN loads sixteen accumulators, runs the steps and stores. Where latency is measured, ISB keeps one round from
// overlapping the last.
#define SPIN(fence, step) \
	MOVD   r+0(FP), R0 \
	MOVD   steps+8(FP), R1 \
	FMOVQ  registers_a(R0), F30 \
	FMOVQ  registers_b(R0), F31 \
	ADD    $registers_c, R0, R2 \
	ADD    $registers_d, R0, R3 \
	VLD1.P 64(R2), [V0.B16, V1.B16, V2.B16, V3.B16] \
	VLD1.P 64(R2), [V4.B16, V5.B16, V6.B16, V7.B16] \
	VLD1.P 64(R2), [V8.B16, V9.B16, V10.B16, V11.B16] \
	VLD1.P 64(R2), [V12.B16, V13.B16, V14.B16, V15.B16] \
	fence \
next: \
	step \
	SUB    $1, R1 \
	CBNZ   R1, next \
	VST1.P [V0.B16, V1.B16, V2.B16, V3.B16], 64(R3) \
	VST1.P [V4.B16, V5.B16, V6.B16, V7.B16], 64(R3) \
	VST1.P [V8.B16, V9.B16, V10.B16, V11.B16], 64(R3) \
	VST1.P [V12.B16, V13.B16, V14.B16, V15.B16], 64(R3)

TEXT ·all32(SB), NOSPLIT, $0-16
	SPIN(NOP, SIXTEEN(STEP_32))
	RET

TEXT ·one32(SB), NOSPLIT, $0-16
	SPIN(ISB $15, STEP_32(0))
	RET

TEXT ·all64(SB), NOSPLIT, $0-16
	SPIN(NOP, SIXTEEN(STEP_64))
	RET

TEXT ·one64(SB), NOSPLIT, $0-16
	SPIN(ISB $15, STEP_64(0))
	RET

TEXT ·allDot(SB), NOSPLIT, $0-16
	SPIN(NOP, SIXTEEN(STEP_DOT))
	RET

TEXT ·oneDot(SB), NOSPLIT, $0-16
	SPIN(ISB $15, STEP_DOT(0))
	RET

TEXT ·allMatrix(SB), NOSPLIT, $0-16
	SPIN(NOP, SIXTEEN(STEP_MATRIX))
	RET

TEXT ·oneMatrix(SB), NOSPLIT, $0-16
	SPIN(ISB $15, STEP_MATRIX(0))
	RET
