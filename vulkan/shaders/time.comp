#version 460
#extension GL_GOOGLE_include_directive : require
#extension GL_EXT_control_flow_attributes : require
#extension GL_KHR_shader_subgroup_vote : require
#include "tiles.glsl"

// Every workgroup runs the same two chains, x and y, or x alone. It compares each round's results with the first
// round's. It stores the first results, and if any round differed, a copy that holds the differing values.

layout(constant_id = 7) const bool BOTH = true;
// A driver that emulates the multiplication could form the products once for the whole loop. Loading A anew stops that.
layout(constant_id = 8) const bool RELOAD = false;
// The steps in one turn of the inner loop.
layout(constant_id = 9) const uint UNROLLED = 16;

// zero and never hide from the compiler that the rounds are all alike.
layout(push_constant) uniform Arguments { uint steps, rounds, zero, never; };

// For each workgroup: the number of turns that it made, and whether any round differed.
layout(binding = 4) writeonly buffer BufferReport { uvec2 report[]; };

bool compare(C d, C first, inout C odd) {
	bool differs = false;
	[[unroll]] for (int i = 0; i < d.length(); i++) {
		bool wrong = floatBitsToUint(float(d[i])) != floatBitsToUint(float(first[i]));
		if (wrong) odd[i] = d[i];
		differs = differs || wrong;
	}
	return differs;
}

void main() {
	A ax, ay;
	B b;
	C cx, cy;
	LOAD_A(ax, 0);
	LOAD_A(ay, 1);
	LOAD_B(b, 0);
	LOAD_C(cx, 0);
	LOAD_C(cy, 1);
	C x = cx, y = cy, firstX = cx, firstY = cy, oddX = cx, oddY = cy;
	bool differs = false;
	uint turns = 0;
	[[dont_unroll]] for (uint round = 0; round < rounds; round++) {
		if (round != never) {
			x = cx;
			y = cy;
		}
		[[dont_unroll]] for (uint step = 0; step < steps; step += UNROLLED, turns++) {
			[[unroll]] for (uint i = 0; i < UNROLLED; i++) {
				if (RELOAD) {
					LOAD_A(ax, (step + i) * zero);
					LOAD_A(ay, (step + i) * zero + 1);
				}
				x = coopMatMulAdd(ax, b, x);
				if (BOTH) y = coopMatMulAdd(ay, b, y);
			}
		}
		if (round == 0) {
			firstX = oddX = x;
			firstY = oddY = y;
		}
		differs = compare(x, firstX, oddX) || differs;
		if (BOTH) differs = compare(y, firstY, oddY) || differs;
	}
	differs = subgroupAny(differs);
	uint tile = 4 * gl_WorkGroupID.x;
	STORE_D(firstX, tile);
	if (BOTH) STORE_D(firstY, tile + 1);
	if (differs) {
		STORE_D(oddX, tile + 2);
		if (BOTH) STORE_D(oddY, tile + 3);
	}
	if (gl_LocalInvocationIndex == 0) report[gl_WorkGroupID.x] = uvec2(turns, differs);
}
