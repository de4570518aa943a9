#include "textflag.h"

// Both transpositions keep dst in DI, its step in R8, src in SI, its step in R9, and the row at hand in AX.
#define LOAD(r) VMOVUPS (AX), r; PREFETCHT1 (AX)(R10*1); ADDQ R9, AX
#define STORE(r) VMOVUPS r, (DI); ADDQ R8, DI

// ROWS reads four rows, and transposes each square of 4×4 words in them.
#define ROWS(a, b, c, d, s, t) \
	LOAD(a); LOAD(b); LOAD(c); LOAD(d); \
	VUNPCKLPS b, a, s; VUNPCKHPS b, a, t; VUNPCKLPS d, c, b; VUNPCKHPS d, c, d; \
	VUNPCKLPD b, s, a; VUNPCKHPD b, s, b; VUNPCKLPD d, t, c; VUNPCKHPD d, t, d

// SQUARES transposes the 4×4 quarters of four vectors.
#define SQUARES(a, b, c, d) \
	VSHUFF32X4 $0x88, b, a, Z16; VSHUFF32X4 $0xdd, b, a, Z17; VSHUFF32X4 $0x88, d, c, Z18; VSHUFF32X4 $0xdd, d, c, Z19; \
	VSHUFF32X4 $0x88, Z18, Z16, a; VSHUFF32X4 $0x88, Z19, Z17, b; VSHUFF32X4 $0xdd, Z18, Z16, c; VSHUFF32X4 $0xdd, Z19, Z17, d

#define HALVES(which, a, b) VPERM2F128 $which, b, a, Y8; STORE(Y8)

TEXT ·transpose16(SB), NOSPLIT, $0-48
	MOVQ dst+0(FP), DI
	MOVQ dstStep+8(FP), R8
	MOVQ src+16(FP), SI
	MOVQ srcStep+24(FP), R9
	MOVQ blocks+32(FP), CX
	MOVQ ahead+40(FP), R10

block:
	MOVQ SI, AX
	ROWS(Z0, Z1, Z2, Z3, Z16, Z17)
	ROWS(Z4, Z5, Z6, Z7, Z16, Z17)
	ROWS(Z8, Z9, Z10, Z11, Z16, Z17)
	ROWS(Z12, Z13, Z14, Z20, Z16, Z17)
	SQUARES(Z0, Z4, Z8, Z12)
	SQUARES(Z1, Z5, Z9, Z13)
	SQUARES(Z2, Z6, Z10, Z14)
	SQUARES(Z3, Z7, Z11, Z20)
	STORE(Z0); STORE(Z1); STORE(Z2); STORE(Z3); STORE(Z4); STORE(Z5); STORE(Z6); STORE(Z7)
	STORE(Z8); STORE(Z9); STORE(Z10); STORE(Z11); STORE(Z12); STORE(Z13); STORE(Z14); STORE(Z20)
	ADDQ $64, SI
	DECQ CX
	JNZ  block
	VZEROUPPER
	RET

TEXT ·transpose8(SB), NOSPLIT, $0-48
	MOVQ dst+0(FP), DI
	MOVQ dstStep+8(FP), R8
	MOVQ src+16(FP), SI
	MOVQ srcStep+24(FP), R9
	MOVQ blocks+32(FP), CX
	MOVQ ahead+40(FP), R10

block:
	MOVQ SI, AX
	ROWS(Y0, Y1, Y2, Y3, Y8, Y9)
	ROWS(Y4, Y5, Y6, Y7, Y8, Y9)
	HALVES(0x20, Y0, Y4); HALVES(0x20, Y1, Y5); HALVES(0x20, Y2, Y6); HALVES(0x20, Y3, Y7)
	HALVES(0x31, Y0, Y4); HALVES(0x31, Y1, Y5); HALVES(0x31, Y2, Y6); HALVES(0x31, Y3, Y7)
	ADDQ $32, SI
	DECQ CX
	JNZ  block
	VZEROUPPER
	RET

// gather asks the cache for the row that it will read 64 rows later.
TEXT ·gather(SB), NOSPLIT, $0-40
	MOVQ dst+0(FP), DI
	MOVQ src+8(FP), SI
	MOVQ srcStep+16(FP), R9
	MOVQ size+24(FP), R8
	MOVQ rows+32(FP), CX
	MOVQ R9, R10
	SHLQ $6, R10

row:
	MOVQ SI, AX
	LEAQ (SI)(R8*1), BX

part:
	VMOVUPS    (AX), Y0
	PREFETCHT1 31(AX)(R10*1)
	VMOVUPS    Y0, (DI)
	ADDQ       $32, AX
	ADDQ       $32, DI
	CMPQ       AX, BX
	JB         part
	ADDQ       R9, SI
	DECQ       CX
	JNZ        row
	VZEROUPPER
	RET
