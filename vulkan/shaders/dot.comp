#version 460
#extension GL_GOOGLE_include_directive : require
#include "tiles.glsl"

// Each workgroup computes D = A·B + C for its own tile, and does no other arithmetic on the values.
void main() {
	A a;
	B b;
	C c;
	LOAD_A(a, gl_WorkGroupID.x);
	LOAD_B(b, gl_WorkGroupID.x);
	LOAD_C(c, gl_WorkGroupID.x);
	C d = coopMatMulAdd(a, b, c);
	STORE_D(d, gl_WorkGroupID.x);
}
