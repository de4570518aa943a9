#include "textflag.h"
#include "go_asm.h"

// Go's assembler lacks these instructions. A test holds their bytes against the GNU assembler's.
#define DOT0        BYTE $0x62; BYTE $0xd2; BYTE $0x0e; BYTE $0x48; BYTE $0x52; BYTE $0xc7 // vdpbf16ps %zmm15,%zmm14,%zmm0
#define DOT1        BYTE $0x62; BYTE $0xd2; BYTE $0x0e; BYTE $0x48; BYTE $0x52; BYTE $0xcf // vdpbf16ps %zmm15,%zmm14,%zmm1
#define DOT2        BYTE $0x62; BYTE $0xd2; BYTE $0x0e; BYTE $0x48; BYTE $0x52; BYTE $0xd7 // vdpbf16ps %zmm15,%zmm14,%zmm2
#define DOT3        BYTE $0x62; BYTE $0xd2; BYTE $0x0e; BYTE $0x48; BYTE $0x52; BYTE $0xdf // vdpbf16ps %zmm15,%zmm14,%zmm3
#define DOT4        BYTE $0x62; BYTE $0xd2; BYTE $0x0e; BYTE $0x48; BYTE $0x52; BYTE $0xe7 // vdpbf16ps %zmm15,%zmm14,%zmm4
#define DOT5        BYTE $0x62; BYTE $0xd2; BYTE $0x0e; BYTE $0x48; BYTE $0x52; BYTE $0xef // vdpbf16ps %zmm15,%zmm14,%zmm5
#define DOT6        BYTE $0x62; BYTE $0xd2; BYTE $0x0e; BYTE $0x48; BYTE $0x52; BYTE $0xf7 // vdpbf16ps %zmm15,%zmm14,%zmm6
#define DOT7        BYTE $0x62; BYTE $0xd2; BYTE $0x0e; BYTE $0x48; BYTE $0x52; BYTE $0xff // vdpbf16ps %zmm15,%zmm14,%zmm7
#define DOT8        BYTE $0x62; BYTE $0x52; BYTE $0x0e; BYTE $0x48; BYTE $0x52; BYTE $0xc7 // vdpbf16ps %zmm15,%zmm14,%zmm8
#define DOT9        BYTE $0x62; BYTE $0x52; BYTE $0x0e; BYTE $0x48; BYTE $0x52; BYTE $0xcf // vdpbf16ps %zmm15,%zmm14,%zmm9
#define DOT10       BYTE $0x62; BYTE $0x52; BYTE $0x0e; BYTE $0x48; BYTE $0x52; BYTE $0xd7 // vdpbf16ps %zmm15,%zmm14,%zmm10
#define DOT11       BYTE $0x62; BYTE $0x52; BYTE $0x0e; BYTE $0x48; BYTE $0x52; BYTE $0xdf // vdpbf16ps %zmm15,%zmm14,%zmm11
#define LDTILECFG   BYTE $0xc4; BYTE $0xe2; BYTE $0x78; BYTE $0x49; BYTE $0x00 // ldtilecfg (%rax)
#define TILERELEASE BYTE $0xc4; BYTE $0xe2; BYTE $0x78; BYTE $0x49; BYTE $0xc0 // tilerelease
#define LOAD0       BYTE $0xc4; BYTE $0xe2; BYTE $0x7b; BYTE $0x4b; BYTE $0x04; BYTE $0x17 // tileloadd (%rdi,%rdx,1),%tmm0
#define LOAD1       BYTE $0xc4; BYTE $0xe2; BYTE $0x7b; BYTE $0x4b; BYTE $0x0c; BYTE $0x17 // tileloadd (%rdi,%rdx,1),%tmm1
#define LOAD2       BYTE $0xc4; BYTE $0xe2; BYTE $0x7b; BYTE $0x4b; BYTE $0x14; BYTE $0x17 // tileloadd (%rdi,%rdx,1),%tmm2
#define LOAD3       BYTE $0xc4; BYTE $0xe2; BYTE $0x7b; BYTE $0x4b; BYTE $0x1c; BYTE $0x17 // tileloadd (%rdi,%rdx,1),%tmm3
#define LOAD4       BYTE $0xc4; BYTE $0xe2; BYTE $0x7b; BYTE $0x4b; BYTE $0x24; BYTE $0x17 // tileloadd (%rdi,%rdx,1),%tmm4
#define LOAD5       BYTE $0xc4; BYTE $0xe2; BYTE $0x7b; BYTE $0x4b; BYTE $0x2c; BYTE $0x17 // tileloadd (%rdi,%rdx,1),%tmm5
#define STORE0      BYTE $0xc4; BYTE $0xe2; BYTE $0x7a; BYTE $0x4b; BYTE $0x04; BYTE $0x17 // tilestored %tmm0,(%rdi,%rdx,1)
#define STORE1      BYTE $0xc4; BYTE $0xe2; BYTE $0x7a; BYTE $0x4b; BYTE $0x0c; BYTE $0x17 // tilestored %tmm1,(%rdi,%rdx,1)
#define STORE2      BYTE $0xc4; BYTE $0xe2; BYTE $0x7a; BYTE $0x4b; BYTE $0x14; BYTE $0x17 // tilestored %tmm2,(%rdi,%rdx,1)
#define STORE3      BYTE $0xc4; BYTE $0xe2; BYTE $0x7a; BYTE $0x4b; BYTE $0x1c; BYTE $0x17 // tilestored %tmm3,(%rdi,%rdx,1)
#define BF0         BYTE $0xc4; BYTE $0xe2; BYTE $0x52; BYTE $0x5c; BYTE $0xc4 // tdpbf16ps %tmm5,%tmm4,%tmm0
#define BF1         BYTE $0xc4; BYTE $0xe2; BYTE $0x52; BYTE $0x5c; BYTE $0xcc // tdpbf16ps %tmm5,%tmm4,%tmm1
#define BF2         BYTE $0xc4; BYTE $0xe2; BYTE $0x52; BYTE $0x5c; BYTE $0xd4 // tdpbf16ps %tmm5,%tmm4,%tmm2
#define BF3         BYTE $0xc4; BYTE $0xe2; BYTE $0x52; BYTE $0x5c; BYTE $0xdc // tdpbf16ps %tmm5,%tmm4,%tmm3
#define FP0         BYTE $0xc4; BYTE $0xe2; BYTE $0x53; BYTE $0x5c; BYTE $0xc4 // tdpfp16ps %tmm5,%tmm4,%tmm0
#define FP1         BYTE $0xc4; BYTE $0xe2; BYTE $0x53; BYTE $0x5c; BYTE $0xcc // tdpfp16ps %tmm5,%tmm4,%tmm1
#define FP2         BYTE $0xc4; BYTE $0xe2; BYTE $0x53; BYTE $0x5c; BYTE $0xd4 // tdpfp16ps %tmm5,%tmm4,%tmm2
#define FP3         BYTE $0xc4; BYTE $0xe2; BYTE $0x53; BYTE $0x5c; BYTE $0xdc // tdpfp16ps %tmm5,%tmm4,%tmm3

// Each of these does something to accumulators, each with its index.
#define Y_ACCUMULATORS(do) do(Y0, 0); do(Y1, 1); do(Y2, 2); do(Y3, 3); do(Y4, 4); do(Y5, 5); do(Y6, 6); do(Y7, 7); do(Y8, 8); do(Y9, 9); do(Y10, 10); do(Y11, 11)
#define Z_ACCUMULATORS(do) do(Z0, 0); do(Z1, 1); do(Z2, 2); do(Z3, 3); do(Z4, 4); do(Z5, 5); do(Z6, 6); do(Z7, 7); do(Z8, 8); do(Z9, 9); do(Z10, 10); do(Z11, 11)
#define Y_FIRST(do) do(Y0, 0)
#define Z_FIRST(do) do(Z0, 0)

#define Y_LOAD(v, i)  VMOVUPS (registers_c+32*i)(SI), v
#define Z_LOAD(v, i)  VMOVUPS (registers_c+64*i)(SI), v
#define Y_STORE(v, i) VMOVUPS v, (registers_d+32*i)(SI)
#define Z_STORE(v, i) VMOVUPS v, (registers_d+64*i)(SI)
#define Y_32(v, i)    VFMADD231PS Y15, Y14, v
#define Y_64(v, i)    VFMADD231PD Y15, Y14, v
#define Z_32(v, i)    VFMADD231PS Z15, Z14, v
#define Z_64(v, i)    VFMADD231PD Z15, Z14, v
#define DOTS DOT0; DOT1; DOT2; DOT3; DOT4; DOT5; DOT6; DOT7; DOT8; DOT9; DOT10; DOT11

// SPIN loads, runs the steps and stores. Where latency is measured, LFENCE keeps one round from overlapping the last.
#define SPIN(fence, va, vb, load, step, store) \
	MOVQ    r+0(FP), SI        \
	MOVQ    steps+8(FP), CX    \
	VMOVUPS registers_a(SI), va \
	VMOVUPS registers_b(SI), vb \
	load                       \
	fence                      \
	PCALIGN $32                \
next:                          \
	step                       \
	DECQ    CX                 \
	JNZ     next               \
	store                      \
	VZEROUPPER

#define TILE(do, offset) LEAQ (offset)(SI), DI; do

// SPIN_TILES is the same for AMX, with a in tile 4 and b in tile 5.
#define SPIN_TILES(step) \
	MOVQ r+0(FP), SI              \
	MOVQ steps+8(FP), CX          \
	LEAQ ·fullTiles(SB), AX       \
	MOVQ $64, DX                  \
	LDTILECFG                     \
	TILE(LOAD4, registers_a)      \
	TILE(LOAD5, registers_b)      \
	TILE(LOAD0, registers_c+0) \
	TILE(LOAD1, registers_c+1024) \
	TILE(LOAD2, registers_c+2048) \
	TILE(LOAD3, registers_c+3072) \
next:                             \
	step                          \
	DECQ CX                       \
	JNZ  next                     \
	TILE(STORE0, registers_d+0) \
	TILE(STORE1, registers_d+1024) \
	TILE(STORE2, registers_d+2048) \
	TILE(STORE3, registers_d+3072) \
	TILERELEASE

TEXT ·allZ32(SB), NOSPLIT, $0-16
	SPIN(NOP, Z14, Z15, Z_ACCUMULATORS(Z_LOAD), Z_ACCUMULATORS(Z_32), Z_ACCUMULATORS(Z_STORE))
	RET

TEXT ·oneZ32(SB), NOSPLIT, $0-16
	SPIN(LFENCE, Z14, Z15, Z_FIRST(Z_LOAD), Z_FIRST(Z_32), Z_FIRST(Z_STORE))
	RET

TEXT ·allZ64(SB), NOSPLIT, $0-16
	SPIN(NOP, Z14, Z15, Z_ACCUMULATORS(Z_LOAD), Z_ACCUMULATORS(Z_64), Z_ACCUMULATORS(Z_STORE))
	RET

TEXT ·oneZ64(SB), NOSPLIT, $0-16
	SPIN(LFENCE, Z14, Z15, Z_FIRST(Z_LOAD), Z_FIRST(Z_64), Z_FIRST(Z_STORE))
	RET

TEXT ·allY32(SB), NOSPLIT, $0-16
	SPIN(NOP, Y14, Y15, Y_ACCUMULATORS(Y_LOAD), Y_ACCUMULATORS(Y_32), Y_ACCUMULATORS(Y_STORE))
	RET

TEXT ·oneY32(SB), NOSPLIT, $0-16
	SPIN(LFENCE, Y14, Y15, Y_FIRST(Y_LOAD), Y_FIRST(Y_32), Y_FIRST(Y_STORE))
	RET

TEXT ·allY64(SB), NOSPLIT, $0-16
	SPIN(NOP, Y14, Y15, Y_ACCUMULATORS(Y_LOAD), Y_ACCUMULATORS(Y_64), Y_ACCUMULATORS(Y_STORE))
	RET

TEXT ·oneY64(SB), NOSPLIT, $0-16
	SPIN(LFENCE, Y14, Y15, Y_FIRST(Y_LOAD), Y_FIRST(Y_64), Y_FIRST(Y_STORE))
	RET

TEXT ·allDot(SB), NOSPLIT, $0-16
	SPIN(NOP, Z14, Z15, Z_ACCUMULATORS(Z_LOAD), DOTS, Z_ACCUMULATORS(Z_STORE))
	RET

TEXT ·oneDotStep(SB), NOSPLIT, $0-16
	SPIN(LFENCE, Z14, Z15, Z_FIRST(Z_LOAD), DOT0, Z_FIRST(Z_STORE))
	RET

TEXT ·allTilesBF16(SB), NOSPLIT, $0-16
	SPIN_TILES(BF0; BF1; BF2; BF3)
	RET

TEXT ·oneTileBF16(SB), NOSPLIT, $0-16
	SPIN_TILES(BF0)
	RET

TEXT ·allTilesFP16(SB), NOSPLIT, $0-16
	SPIN_TILES(FP0; FP1; FP2; FP3)
	RET

TEXT ·oneTileFP16(SB), NOSPLIT, $0-16
	SPIN_TILES(FP0)
	RET
