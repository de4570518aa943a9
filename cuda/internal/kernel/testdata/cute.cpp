// Prints what NVIDIA's CuTe says about each layout and descriptor, as lines of "name: numbers". It runs on the host.
#include <cstdio>
#include <string>

#include <cute/tensor.hpp>
#include <cute/atom/mma_traits_sm100.hpp>
#include <cute/atom/mma_traits_sm120_sparse.hpp>

using namespace cute;
using std::string;
using std::to_string;

template <class F> void show(string name, int count, F number) {
	string line = "\n" + name + ":";
	for (int i = 0; i < count; i++) line += " " + to_string(uint64_t(number(i)));
	puts(line.c_str());
}

// A layout takes a thread and a value to an index into a matrix, which counts down the lines first.
template <class L> void fragment(string name, L l) {
	int values = size<1>(l);
	show(name, size(l), [&](int i) { return l(i / values, i % values); });
}

template <class Op> void instruction(string name) {
	using T = MMA_Traits<Op>;
	fragment(name + " A", typename T::ALayout{});
	fragment(name + " B", typename T::BLayout{});
	fragment(name + " C", typename T::CLayout{});
	show(name + " lanes", size(typename T::ThrID{}), typename T::ThrID{});
}

template <class Op> void scales(string name) {
	fragment(name + " SA", typename MMA_Traits<Op>::SFALayout{});
	fragment(name + " SB", typename MMA_Traits<Op>::SFBLayout{});
}

template <class T> const char *const format = nullptr;
using fp4 = float_e2m1_t;
using padded_fp4 = cutlass::detail::float_e2m1_unpacksmem_t;
#define FORMAT(type, name) template <> const char *const format<type> = name;
FORMAT(float, "fp32") FORMAT(half_t, "fp16") FORMAT(bfloat16_t, "bf16") FORMAT(tfloat32_t, "tf32")
FORMAT(float_e4m3_t, "e4m3") FORMAT(float_e5m2_t, "e5m2") FORMAT(float_e3m2_t, "e3m2") FORMAT(float_e2m3_t, "e2m3")
FORMAT(padded_fp4, "e2m1") FORMAT(fp4, "packed e2m1") FORMAT(float_ue8m0_t, "ue8m0") FORMAT(float_ue4m3_t, "ue4m3")

constexpr auto K = UMMA::Major::K;

template <class A, class B, class D> void plain() {
	uint32_t d[] = {UMMA::make_instr_desc<A, B, D, 128, 8, K, K>().desc_, UMMA::make_instr_desc<A, B, D, 128, 192, K, K>().desc_};
	show(string(format<A>) + " " + format<B> + " " + format<D>, 2, [&](int i) { return d[i]; });
}

template <class A, class B, class S> void scaled() {
	uint32_t d[] = {
		UMMA::make_instr_desc_block_scaled<A, B, float, S, 128, 8, K, K>().desc_,
		UMMA::make_instr_desc_block_scaled<A, B, float, S, 128, 192, K, K>().desc_,
	};
	show(string(format<A>) + " " + format<B> + " fp32" + format<S>, 2, [&](int i) { return d[i]; });
}

template <class A, class... B> void row() { ((plain<A, B, float>(), plain<A, B, half_t>(), scaled<A, B, float_ue8m0_t>()), ...); }
template <class... T> void pairs() { (row<T, T...>(), ...); }

void shared() {
	auto layout = tile_to_shape(GMMA::Layout_K_INTER_Atom<uint8_t>{}, Shape<_128, _32>{}, Step<_2, _1>{});
	auto tile = make_tensor(make_smem_ptr<uint8_t>(nullptr), layout);
	show("shared", size(layout), [&](int i) { return layout(i / 32, i % 32); });
	uint64_t hopper = GMMA::make_gmma_desc<GMMA::Major::K>(tile), blackwell = UMMA::make_umma_desc<K>(tile);
	show("wgmma descriptor", 1, [&](int) { return hopper; });
	show("tcgen05 descriptor", 1, [&](int) { return blackwell; });
}

// Offsets in tensor memory count elements, and one lane is 65536 cells of 4 bytes.
void tensor() {
	auto d = UMMA::tmem_frg_1sm<float>::make(Shape<Shape<_128, _8>, _1, _1>{}).layout();
	show("tensor D", 128 * 8, [&](int i) { return d(i % 8 * 128 + i / 8); });
	auto s = UMMA::tmem_sf_frg<uint8_t, 16, 1, true>::make(Shape<Shape<_128, Shape<_16, _4>>, _1, _1>{}).layout();
	show("tensor scales", 4 * 128 * 4, [&](int i) { return s(make_coord(i / 4, make_coord(0, i % 4)), 0, 0); });
	using Load = Copy_Traits<SM100_TMEM_LOAD_32dp32b8x>;
	show("tensor load", 32 * 8, [](int i) { return Load::ValID{}(Load::DstLayout{}(i / 8, i % 8 * 32)) / 32; });
}

int main() {
	// Each name is the shape, and the bits of an operand's container.
	instruction<SM70_8x8x4_F16F16F16F16_TN>("m8n8k4 16 fp16");
	instruction<SM70_8x8x4_F32F16F16F32_TN>("m8n8k4 16 fp32");
	instruction<SM75_16x8x8_F32F16F16F32_TN>("m16n8k8 16");
	instruction<SM80_16x8x16_F32F16F16F32_TN>("m16n8k16 16");
	instruction<SM80_16x8x4_F32TF32TF32F32_TN>("m16n8k4 32");
	instruction<SM80_16x8x8_F32TF32TF32F32_TN>("m16n8k8 32");
	instruction<SM80_8x8x4_F64F64F64F64_TN>("m8n8k4 64");
	instruction<SM90_16x8x4_F64F64F64F64_TN>("m16n8k4 64");
	instruction<SM90_16x8x8_F64F64F64F64_TN>("m16n8k8 64");
	instruction<SM90_16x8x16_F64F64F64F64_TN>("m16n8k16 64");
	instruction<SM80_16x8x16_S32S8S8S32_TN>("m16n8k16 8"); // the manual gives fp8 the fragments of int8
	instruction<SM89_16x8x32_F32E4M3E4M3F32_TN>("m16n8k32 8");

	using e4m3 = float_e4m3_t;
	using Scaled8 = SM120::BLOCKSCALED::SM120_16x8x32_TN_VS<e4m3, e4m3, float, float_ue8m0_t, 32>;
	using Scaled4 = SM120::BLOCKSCALED::SM120_16x8x64_TN_VS<fp4, fp4, float, float_ue4m3_t, 16>;
	using Sparse8 = SM120::BLOCKSCALED::SPARSE::SM120_SPARSE_16x8x64_TN_VS<e4m3, e4m3, float, float_ue8m0_t, 64>;
	using Sparse4 = SM120::BLOCKSCALED::SPARSE::SM120_SPARSE_16x8x128_TN_VS<fp4, fp4, float, float_ue4m3_t, 32>;
	instruction<Scaled4>("m16n8k64 4");
	instruction<Sparse8>("sp m16n8k64 8");
	instruction<Sparse4>("sp m16n8k128 4");
	scales<Scaled8>("m16n8k32 8");
	scales<Scaled4>("m16n8k64 4");
	scales<Sparse8>("sp m16n8k64 8");
	scales<Sparse4>("sp m16n8k128 4");
	fragment("sp m16n8k64 8 E", MMA_Traits<Sparse8>::ELayout{});
	fragment("sp m16n8k128 4 E", MMA_Traits<Sparse4>::ELayout{});

	// CuTe has no traits for Ampere's mma.sp. Each warp of a sparse wgmma holds its 16 rows in the same way.
	fragment("warp group 16 A", GMMA::ALayout_64x32{});
	fragment("warp group 16 E", GMMA::ELayout_64x32{});
	fragment("warp group 32 A", GMMA::ALayout_64x16{});
	fragment("warp group 32 E", GMMA::ELayout_64x16{});

	fragment("wgmma C", GMMA::CLayout_64x8{});
	fragment("wide wgmma C", GMMA::CLayout_64x256{});
	shared();
	tensor();
	plain<half_t, half_t, float>(), plain<half_t, half_t, half_t>();
	plain<bfloat16_t, bfloat16_t, float>(), plain<tfloat32_t, tfloat32_t, float>();
	pairs<e4m3, float_e5m2_t, float_e3m2_t, float_e2m3_t, padded_fp4>();
	scaled<fp4, fp4, float_ue8m0_t>(), scaled<fp4, fp4, float_ue4m3_t>();
}
