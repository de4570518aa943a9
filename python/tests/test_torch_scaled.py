"""torch._scaled_mm under emulate, against mmaemu and against tcprobe.matmul."""

import itertools
from typing import Any

import pytest

import tcprobe

torch = pytest.importorskip("torch", "2.8")
F, emulate, E4M3, E5M2 = torch.nn.functional, tcprobe.torch.emulate, torch.float8_e4m3fn, torch.float8_e5m2


def operands(m: int, k: int, n: int, b_type: Any = E4M3) -> tuple[Any, Any]:
    torch.manual_seed(1)
    return (30 * torch.randn(m, k)).to(E4M3), (30 * torch.randn(n, k)).to(b_type).T


def same(x: Any, y: Any) -> bool:
    return x.dtype == y.dtype and torch.equal(x.view(torch.uint8), y.view(torch.uint8))


def sums(a: Any, b: Any, **options: Any) -> Any:
    return tcprobe.matmul(a, b, device="sim:h100", instruction="wgmma", **options)


@pytest.mark.parametrize(("device", "profile"), [("sim:h100", "hopper"), ("sim:rtx4060", "ada")])
def test_scales_by_tensor_give_mmaemus_bits(device: str, profile: str) -> None:
    import mmaemu

    outputs = torch.float32, torch.bfloat16, torch.float16, None
    for fast, dtype, b_type in itertools.product([False, True], outputs, [E4M3, E5M2]):
        a, b = operands(16, 400, 32, b_type)
        a.view(torch.uint8)[3, 5], a.view(torch.uint8)[4] = 0x7F, 0  # a NaN, and a row of zeros
        scales = torch.tensor(-0.0137), torch.tensor(1.7)
        options = {"out_dtype": dtype, "use_fast_accum": fast, "scale_result": torch.tensor(0.7)}
        with emulate(device, strict=True):
            got = torch._scaled_mm(a, b, *scales, **options)
        assert same(got, mmaemu.scaled_mm(a, b, *scales, **options, profile=profile, splitk=1)), (fast, dtype, b_type)


@pytest.mark.parametrize(
    ("device", "profile", "splitk", "plan"),
    [
        ("sim:h100", "hopper", (3, "contiguous"), "split(3, tile=128, each=runs(128))"),
        ("sim:rtx4060", "ada", (3, "serial"), "stripes(3, width=64, each=runs(128))"),
        ("sim:rtx4060", "ada", (5, "pairwise"), "stripes(5, width=64, each=runs(128), join=(4 (0 3) 1 2))"),
    ],
)
def test_plans_give_mmaemus_splits(device: str, profile: str, splitk: tuple[int, str], plan: str) -> None:
    import mmaemu

    (a, b), scale = operands(16, 1584, 32), torch.tensor(0.3)
    with emulate(device, plan=plan, strict=True):
        got = torch._scaled_mm(a, b, scale, scale, out_dtype=torch.float32)
    assert same(got, mmaemu.scaled_mm(a, b, scale, scale, out_dtype=torch.float32, profile=profile, splitk=splitk))


def test_a_bias_and_scales_by_row_and_block() -> None:
    (a, b), bias, half = operands(130, 384, 256), torch.randn(256).bfloat16(), torch.tensor(0.5)
    rows, columns, by_row, by_block = torch.rand(130, 1), torch.rand(1, 256), torch.rand(130, 3), torch.rand(3, 2)
    factors = by_block.repeat_interleave(128, 1)
    blocks = sum(sums(a[:, k : k + 128], b[k : k + 128]) * (by_row[:, [k // 128]] * factors[k // 128]) for k in (0, 128, 256))
    kind = F.ScalingType
    for scales, recipes, want in [
        ((half, half), (half, kind.TensorWise, half, kind.TensorWise), sums(a, b, c=bias, plan="runs(128), c=last, alpha=0.25")),
        ((rows, columns), (rows, kind.RowWise, columns, kind.RowWise), sums(a, b, chunk=128) * rows * columns + bias),
        ((by_row, by_block), (by_row, kind.BlockWise1x128, F.pad(by_block, (0, 0, 0, 1)), kind.BlockWise128x128), blocks + bias),
        ((by_row, factors), (by_row, kind.BlockWise1x128, factors.T, kind.BlockWise1x128), blocks + bias),
    ]:
        with emulate("sim:h100", strict=True):
            got = torch._scaled_mm(a, b, *scales, bias, out_dtype=torch.bfloat16), F.scaled_mm(a, b, *recipes, bias=bias)
        assert all(same(d, want.bfloat16()) for d in got)


def in_tiles(scales: Any) -> Any:
    """Places each scale where cuBLAS's manual says."""
    (rows, blocks), raw = scales.shape, scales.view(torch.uint8)
    across = -(-blocks // 4)
    tiles = torch.zeros(-(-rows // 128) * across * 512, dtype=torch.uint8)
    i, j = torch.arange(rows)[:, None], torch.arange(blocks)
    tiles[(i // 128 * across + j // 4) * 512 + i % 32 * 16 + i % 128 // 32 * 4 + j % 4] = raw
    return tiles.view(scales.dtype)


@pytest.mark.parametrize(("fp4", "scale_type", "block"), [(False, torch.float8_e8m0fnu, 32), (True, E4M3, 16)])
def test_microscales(fp4: bool, scale_type: Any, block: int) -> None:
    a, b = operands(130, 192, 48)
    if fp4:
        a, b = a.view(torch.float4_e2m1fn_x2), b.view(torch.float4_e2m1fn_x2)
    sa, sb = ((torch.rand(n, 192 * (1 + fp4) // block) + 0.1).to(scale_type) for n in (130, 48))
    want = tcprobe.matmul(a, b.T, device="sim:b200", instruction="library", transpose_b=True, scale_a=sa, scale_b=sb)
    with emulate("sim:b200", strict=True):
        assert same(torch._scaled_mm(a, b, in_tiles(sa), in_tiles(sb), out_dtype=torch.float32), want)
        with pytest.raises(tcprobe.Error, match="padded tiles"):
            torch._scaled_mm(a, b, sa, sb, out_dtype=torch.float32)
        if fp4:
            recipe, two = [F.ScalingType.BlockWise1x16, F.ScalingType.TensorWise], torch.tensor(2.0)
            swizzle = [F.SwizzleType.SWIZZLE_32_4_4, F.SwizzleType.NO_SWIZZLE]
            got = F.scaled_mm(
                a, b, [in_tiles(sa), two], recipe, [in_tiles(sb), two], recipe, swizzle, swizzle, None, torch.float32
            )
            assert same(got, 4 * want)


def test_a_card_without_fp8_says_so() -> None:
    (a, b), one = operands(16, 16, 16), torch.tensor(1.0)
    with emulate("sim:a100", strict=True), pytest.raises(tcprobe.Error, match=r"^_scaled_mm cannot run.*input e4m3"):
        torch._scaled_mm(a, b, one, one)
