"""torch._scaled_mm and torch.nn.functional.scaled_mm."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._program import Error, type_name
from ._twin import Mode, Twin

# The formats and blocks of the scales that an instruction applies by itself.
_MICROSCALES = {"float8_e8m0fnu": ("ue8m0", 32), "float8_e4m3fn": ("ue4m3", 16)}
_BLOCK = 128


class _Scales(NamedTuple):
    """Those of a or b. The last two have a row for each row of a, or each column of b."""

    whole: Tensor | None = None
    """In fp32: one for the tensor, or one for each row."""
    blocks: Tensor | None = None
    """In fp32, for each 128 of k."""
    micro: Tensor | None = None


def _length(x: Tensor) -> int:
    """Returns k, for a or the transpose of b."""
    return x.shape[1] * (2 if type_name(x.dtype).endswith("_x2") else 1)


def _micro(scales: Tensor, x: Tensor, tiled: bool) -> Tensor:
    """cuBLAS takes scales in tiles of 128 rows by 4 blocks, each of which interleaves its four quarters of 32 rows."""
    rows, blocks = len(x), math.ceil(_length(x) / _MICROSCALES[type_name(scales.dtype)][1])
    down, across = math.ceil(rows / 128), math.ceil(blocks / 4)
    if scales.numel() != (wanted := down * across * 512 if tiled else rows * blocks):
        raise Error(f"it has {scales.numel()} block scales, and needs {wanted}" + ", in the padded tiles of cuBLAS" * tiled)
    raw = (scales.mT if scales.dim() == 2 and not scales.is_contiguous() else scales).view(torch.uint8)
    if tiled:
        raw = raw.reshape(down, across, 32, 4, 4).permute(0, 3, 2, 1, 4).reshape(128 * down, 4 * across)[:rows, :blocks]
    return raw.reshape(rows, blocks).view(scales.dtype)


def _by_shape(scales: Tensor, x: Tensor) -> _Scales:
    """Takes fp32 scales with k along their second dimension."""
    rows, blocks = len(x), math.ceil(_length(x) / _BLOCK)
    if scales.dtype == torch.float32:
        if scales.numel() == 1 or scales.shape == (rows, 1):
            return _Scales(whole=scales.reshape(-1, 1))
        if scales.shape == (rows, blocks):
            return _Scales(blocks=scales)
        if scales.shape == (math.ceil(rows / _BLOCK), blocks):
            return _Scales(blocks=scales.repeat_interleave(_BLOCK, 0)[:rows])
    raise Error(f"its scales, {type_name(scales.dtype)} of shape {tuple(scales.shape)}, are not by tensor, row or block")


def _mode(twin: Twin, a: Tensor, b: Tensor, scale_type: torch.dtype) -> Mode:
    if a.dim() != 2 or b.dim() != 2 or a.shape[1] != b.shape[0]:
        raise Error("its shapes do not match")
    if a.element_size() != 1 or b.element_size() != 1:
        raise Error("its operands are not in fp8 or fp4")
    return twin.mode(a.dtype, b.dtype, *_MICROSCALES.get(type_name(scale_type), ()))


def scaled_mm(
    twin: Twin,
    a: Tensor,
    b: Tensor,
    scale_a: Tensor,
    scale_b: Tensor,
    bias: Tensor | None = None,
    scale_result: Tensor | None = None,
    out_dtype: torch.dtype | None = None,
    use_fast_accum: bool = False,
) -> Tensor:
    mode = _mode(twin, a, b, scale_a.dtype)
    if type_name(scale_a.dtype) in _MICROSCALES and scale_a.dtype == scale_b.dtype:
        tiled = not mode.instruction.startswith("mfma")
        left, right = _Scales(micro=_micro(scale_a, a, tiled)), _Scales(micro=_micro(scale_b, b.T, tiled))
    else:
        left, right = _by_shape(scale_a, a), _by_shape(scale_b.T if scale_b.dim() == 2 else scale_b, b.T)
    return _multiply(twin, mode, a, b.T, left, right, bias, scale_result, out_dtype or a.dtype, use_fast_accum)


def scaled_mm_v2(
    twin: Twin,
    a: Tensor,
    b: Tensor,
    scale_a: Sequence[Tensor],
    recipe_a: Sequence[int],
    swizzle_a: Sequence[int],
    scale_b: Sequence[Tensor],
    recipe_b: Sequence[int],
    swizzle_b: Sequence[int],
    bias: Tensor | None,
    out_dtype: torch.dtype | None,
    contraction_dim: Sequence[int] = (),
    use_fast_accum: bool = False,
) -> Tensor:
    def read(x: Tensor, scales: Sequence[Tensor], recipe: Sequence[int], swizzle: Sequence[int]) -> _Scales:
        kinds = [torch.nn.functional.ScalingType(number).name for number in recipe]
        match kinds, scales:
            case ["TensorWise" | "RowWise"], [whole]:
                return _by_shape(whole.reshape(-1, 1), x)
            case ["BlockWise1x128"], [blocks]:
                return _by_shape(blocks, x)
            case ["BlockWise128x128"], [blocks] if blocks.dim() == 2:  # these have k first, and padded
                return _by_shape(blocks[: math.ceil(_length(x) / _BLOCK)].T, x)
            case ["BlockWise1x16" | "BlockWise1x32", *rest], [micro, *wholes] if rest == ["TensorWise"] * len(wholes):
                if _MICROSCALES.get(type_name(micro.dtype), (0, 0))[1] == int(kinds[0][-2:]) and len(wholes) < 2:
                    return _Scales(wholes[0].reshape(1, 1) if wholes else None, micro=_micro(micro, x, any(swizzle[:1])))
        raise Error(f"its scales are not those of a known recipe: {', '.join(kinds)}")

    if not scale_a or [d % 2 for d in contraction_dim] not in ([], [1, 0]):
        raise Error("it has no scales, or does not sum the columns of a against the rows of b")
    mode = _mode(twin, a, b, scale_a[0].dtype)
    left, right = read(a, scale_a, recipe_a, swizzle_a), read(b.T, scale_b, recipe_b, swizzle_b)
    return _multiply(twin, mode, a, b.T, left, right, bias, None, out_dtype or a.dtype, use_fast_accum)


def _multiply(
    twin: Twin,
    mode: Mode,
    a: Tensor,
    b: Tensor,
    left: _Scales,
    right: _Scales,
    bias: Tensor | None,
    scale_result: Tensor | None,
    dtype: torch.dtype,
    fast: bool,
) -> Tensor:
    """b is (n, k). The epilogue is in fp32."""
    if bias is not None and bias.numel() != len(b):
        raise Error("its bias does not have one element for each column")
    bias = None if bias is None else bias.reshape(-1)
    micro = None if left.micro is None or right.micro is None else (left.micro, right.micro)
    split = "chain" if fast or micro else f"runs({_BLOCK})"
    x, y = (torch.ones(1, 1, dtype=torch.float32, device="cpu") if s.whole is None else s.whole for s in (left, right))
    if left.blocks is not None or right.blocks is not None:
        blocks = math.ceil(_length(a) / _BLOCK)
        x, y = (w.expand(-1, blocks) if s.blocks is None else s.blocks for s, w in ((left, x), (right, y)))
        d = torch.zeros(len(a), len(b), dtype=torch.float32, device="cpu")
        for i, (p, q) in enumerate(zip(a.split(_BLOCK, 1), b.split(_BLOCK, 1), strict=True)):
            d += twin.multiply(mode, p, q, torch.float32) * (x[:, i, None] * y[:, i])
    elif x.numel() == y.numel() == 1 and math.isfinite(alpha := (x * y).item()):
        if bias is None and mode.bias_last:  # cuBLAS then adds +0, which shows in the sign of a zero
            bias = torch.zeros((), dtype=torch.float32, device="cpu")
        d, bias = twin.multiply(mode, a, b, torch.float32, bias=bias, alpha=alpha, split=split, scales=micro), None
    else:
        d = twin.multiply(mode, a, b, torch.float32, split=split, scales=micro) * x * y.T
    if bias is not None:
        d += bias
    return _store(d, dtype, scale_result, mode)


def _store(d: Tensor, dtype: torch.dtype, scale_result: Tensor | None, mode: Mode) -> Tensor:
    if dtype.itemsize == 1:
        largest = torch.finfo(dtype).max
        d = (d if scale_result is None else d * scale_result.reshape(())).clamp(-largest, largest)
    result = d.to(dtype)
    if mode.nan == 0x7FFFFFFF and not type_name(dtype).endswith("fnuz"):  # NVIDIA's casts keep that pattern
        bits = result.view(getattr(torch, f"int{8 * dtype.itemsize}"))
        bits.masked_fill_(d.isnan(), torch.iinfo(bits.dtype).max)
    return result
