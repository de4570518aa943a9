#include "textflag.h"

// Go's assembler lacks these instructions. A test holds their bytes against the GNU assembler's.
#define LDTILECFG   BYTE $0xc4; BYTE $0xe2; BYTE $0x78; BYTE $0x49; BYTE $0x00             // ldtilecfg (%rax)
#define LOAD_C      BYTE $0xc4; BYTE $0xe2; BYTE $0x7b; BYTE $0x4b; BYTE $0x04; BYTE $0x17 // tileloadd (%rdi,%rdx,1),%tmm0
#define LOAD_A      BYTE $0xc4; BYTE $0xe2; BYTE $0x7b; BYTE $0x4b; BYTE $0x0c; BYTE $0x16 // tileloadd (%rsi,%rdx,1),%tmm1
#define LOAD_B      BYTE $0xc4; BYTE $0xe2; BYTE $0x7b; BYTE $0x4b; BYTE $0x14; BYTE $0x13 // tileloadd (%rbx,%rdx,1),%tmm2
#define TDPBF16PS   BYTE $0xc4; BYTE $0xe2; BYTE $0x6a; BYTE $0x5c; BYTE $0xc1             // tdpbf16ps %tmm2,%tmm1,%tmm0
#define TDPFP16PS   BYTE $0xc4; BYTE $0xe2; BYTE $0x6b; BYTE $0x5c; BYTE $0xc1             // tdpfp16ps %tmm2,%tmm1,%tmm0
#define STORE_D     BYTE $0xc4; BYTE $0xe2; BYTE $0x7a; BYTE $0x4b; BYTE $0x04; BYTE $0x17 // tilestored %tmm0,(%rdi,%rdx,1)
#define TILERELEASE BYTE $0xc4; BYTE $0xe2; BYTE $0x78; BYTE $0x49; BYTE $0xc0             // tilerelease

// EACH_TILE runs op on each vector, with the tiles of oneDot. DX is the distance between the rows of b.
// The tiles belong to the thread, so they are set up and released inside one call, where the goroutine cannot move.
#define EACH_TILE(op) \
	LEAQ ·oneDot(SB), AX   \
	MOVQ d_base+0(FP), DI  \
	MOVQ d_len+8(FP), CX   \
	MOVQ a_base+24(FP), SI \
	MOVQ b_base+48(FP), BX \
	MOVQ $4, DX            \
	LDTILECFG              \
next:                      \
	LOAD_C                 \
	LOAD_A                 \
	LOAD_B                 \
	op                     \
	STORE_D                \
	ADDQ $8, DI            \
	ADDQ $64, SI           \
	ADDQ $64, BX           \
	DECQ CX                \
	JNZ  next              \
	TILERELEASE

// func tdpbf16ps(d []uint64, a, b []uint16)
TEXT ·tdpbf16ps(SB), NOSPLIT, $0-72
	EACH_TILE(TDPBF16PS)
	RET

// func tdpfp16ps(d []uint64, a, b []uint16)
TEXT ·tdpfp16ps(SB), NOSPLIT, $0-72
	EACH_TILE(TDPFP16PS)
	RET
