// What both shaders share. A workgroup is one subgroup, and TA, TB and TC are the types of the elements.
// The float controls depend on the device, so controls.go adds them to the compiled module.
#extension GL_KHR_cooperative_matrix : require
#extension GL_KHR_memory_scope_semantics : require
#extension GL_EXT_shader_explicit_arithmetic_types_float16 : require
#extension GL_EXT_bfloat16 : require
#extension GL_EXT_float_e4m3 : require
#extension GL_EXT_float_e5m2 : require

layout(local_size_x_id = 0) in;
layout(constant_id = 1) const uint M = 16;
layout(constant_id = 2) const uint N = 16;
layout(constant_id = 3) const uint K = 16;
// The elements from one row of A to the next, one column of B to the next, and one row of C or D to the next.
layout(constant_id = 4) const uint STRIDE_A = 16;
layout(constant_id = 5) const uint STRIDE_B = 16;
layout(constant_id = 6) const uint STRIDE_C = 16;

layout(binding = 0) readonly buffer BufferA { TA As[]; };
layout(binding = 1) readonly buffer BufferB { TB Bs[]; };
layout(binding = 2) readonly buffer BufferC { TC Cs[]; };
layout(binding = 3) writeonly buffer BufferD { TC Ds[]; };

#define A coopmat<TA, gl_ScopeSubgroup, M, K, gl_MatrixUseA>
#define B coopmat<TB, gl_ScopeSubgroup, K, N, gl_MatrixUseB>
#define C coopmat<TC, gl_ScopeSubgroup, M, N, gl_MatrixUseAccumulator>

#define LOAD_A(m, tile) coopMatLoad(m, As, (tile) * M * STRIDE_A, STRIDE_A, gl_CooperativeMatrixLayoutRowMajor)
#define LOAD_B(m, tile) coopMatLoad(m, Bs, (tile) * N * STRIDE_B, STRIDE_B, gl_CooperativeMatrixLayoutColumnMajor)
#define LOAD_C(m, tile) coopMatLoad(m, Cs, (tile) * M * STRIDE_C, STRIDE_C, gl_CooperativeMatrixLayoutRowMajor)
#define STORE_D(m, tile) coopMatStore(m, Ds, (tile) * M * STRIDE_C, STRIDE_C, gl_CooperativeMatrixLayoutRowMajor)
