"""Convolutions of any number of dimensions, and their gradients, each as one product for each group.

k runs over the channels and, within each, over the places of the kernel, as in torch.nn.functional.unfold.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._program import Error
from ._twin import Twin, check_types

# The unfolded input is made for about this many elements at a time.
_BATCH = 1 << 24


class _Axis(NamedTuple):
    kernel: int
    stride: int
    padding: int
    dilation: int

    @property
    def reach(self) -> int:
        return self.dilation * (self.kernel - 1)


def _axes(x: Tensor, weight: Tensor, *lists: Sequence[int]) -> list[_Axis]:
    check_types(x, weight)
    n = weight.dim() - 2
    if n < 1 or x.dim() != weight.dim() or any(len(values) not in (1, n) for values in lists):
        raise Error("its shapes do not match")
    axes = [_Axis(weight.shape[2 + d], *(values[d % len(values)] for values in lists)) for d in range(n)]
    if any(min(axis.kernel, axis.stride, axis.dilation, axis.padding + 1) < 1 for axis in axes):
        raise Error("its kernel, stride, padding or dilation is out of range")
    return axes


def _windows(x: Tensor, axes: list[_Axis], size: Sequence[int], groups: int) -> Tensor:
    """Returns a view as (batch, group, channel, *kernel, *size)."""
    x = torch.constant_pad_nd(x, [axis.padding for axis in reversed(axes) for _ in "lr"])
    (batch, channels), steps = x.shape[:2], list(zip(x.stride()[2:], axes, strict=True))
    shape = (batch, groups, channels // groups, *(axis.kernel for axis in axes), *size)
    strides = (
        x.stride(0),
        x.stride(1) * shape[2],
        x.stride(1),
        *(s * a.dilation for s, a in steps),
        *(s * a.stride for s, a in steps),
    )
    return x.as_strided(shape, strides)


def _forward(twin: Twin, x: Tensor, weight: Tensor, axes: list[_Axis], size: Sequence[int], groups: int) -> Tensor:
    k, places = math.prod(weight.shape[1:]), math.prod(size)
    rows = weight.reshape(groups, len(weight) // groups, k)
    parts = [
        twin.product(rows, _windows(part, axes, size, groups).reshape(len(part), groups, k, places), convolution=True)
        for part in x.split(max(1, _BATCH // max(1, groups * k * places)))
    ]
    return torch.cat(parts).view(len(x), len(weight), *size)


def _transposed(twin: Twin, y: Tensor, weight: Tensor, axes: list[_Axis], size: Sequence[int], groups: int) -> Tensor:
    """This is a convolution, with the kernel turned round, of y with zeros between its elements."""
    pairs = list(zip(axes, size, y.shape[2:], strict=True))
    spread = y.new_zeros(*y.shape[:2], *(n + 2 * axis.padding + axis.reach for axis, n, _ in pairs))
    spread[(..., *(slice(axis.reach, axis.reach + (n - 1) * axis.stride + 1, axis.stride) for axis, _, n in pairs))] = y
    spread = spread[(..., *(slice(axis.padding, axis.padding + n + axis.reach) for axis, n, _ in pairs))]
    turned = weight.unflatten(0, (groups, len(weight) // groups)).transpose(1, 2).flatten(0, 1).flip(list(range(2, weight.dim())))
    return _forward(twin, spread, turned, [axis._replace(stride=1, padding=0) for axis in axes], size, groups)


def _weight_gradient(twin: Twin, x: Tensor, y: Tensor, weight: Tensor, axes: list[_Axis], groups: int) -> Tensor:
    """k runs over the batch and, within each sample, over the places of y."""
    k = len(y) * math.prod(y.shape[2:])
    windows = _windows(x, axes, y.shape[2:], groups).movedim(0, 2 + len(axes)).reshape(groups, math.prod(weight.shape[1:]), k)
    return twin.product(y.transpose(0, 1).reshape(groups, y.shape[1] // groups, k), windows.mT, convolution=True).view(
        weight.shape
    )


def _laid_out(result: Tensor, *operands: Tensor) -> Tensor:
    """PyTorch keeps the channels last if an operand has them so."""
    layout = {4: torch.channels_last, 5: torch.channels_last_3d}.get(result.dim())
    if layout and any(x.is_contiguous(memory_format=layout) and not x.is_contiguous() for x in operands):
        return result.contiguous(memory_format=layout)
    return result


def convolution(
    twin: Twin,
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None,
    stride: Sequence[int],
    padding: Sequence[int],
    dilation: Sequence[int],
    transposed: bool,
    output_padding: Sequence[int],
    groups: int,
    *_: bool,
) -> Tensor:
    axes = _axes(x, weight, stride, padding, dilation)
    twin.mode(x.dtype, weight.dtype, convolution=True)
    inputs, outputs = (len(weight), weight.shape[1] * groups)[:: 1 if transposed else -1]
    pairs = list(zip(axes, x.shape[2:], strict=True))
    size = [(n + 2 * axis.padding - axis.reach - 1) // axis.stride + 1 for axis, n in pairs]
    fits = groups > 0 and len(weight) % groups == 0 and x.shape[1] == inputs and min(x.shape[2:]) > 0
    if transposed:
        extra = [output_padding[d % len(output_padding)] for d in range(len(axes))]
        size = [(n - 1) * axis.stride - 2 * axis.padding + axis.reach + 1 + extra[d] for d, (axis, n) in enumerate(pairs)]
        fits &= all(0 <= n < max(axis.stride, axis.dilation) for axis, n in zip(axes, extra, strict=True))
    if not fits or min(size) < 1 or (bias is not None and (bias.shape != (outputs,) or bias.dtype != x.dtype)):
        raise Error("its shapes or types do not match")
    y = (_transposed if transposed else _forward)(twin, x, weight, axes, size, groups)
    if bias is not None:  # after cuDNN, PyTorch adds it to the rounded result
        y += bias.view(-1, *[1] * len(axes))
    return _laid_out(y, x, weight)


def convolution_backward(
    twin: Twin,
    gradient: Tensor,
    x: Tensor,
    weight: Tensor,
    bias_sizes: Sequence[int] | None,
    stride: Sequence[int],
    padding: Sequence[int],
    dilation: Sequence[int],
    transposed: bool,
    output_padding: Sequence[int],
    groups: int,
    wanted: Sequence[bool],
) -> tuple[Tensor | None, ...]:
    axes = _axes(x, weight, stride, padding, dilation)
    twin.mode(x.dtype, weight.dtype, convolution=True)
    of_x = of_weight = None
    if wanted[0]:
        of_x = _laid_out((_forward if transposed else _transposed)(twin, gradient, weight, axes, x.shape[2:], groups), x, weight)
    if wanted[1]:
        large, small = (gradient, x) if transposed else (x, gradient)
        of_weight = _laid_out(_weight_gradient(twin, large, small, weight, axes, groups), x, weight)
    return of_x, of_weight, gradient.sum([0, *range(2, x.dim())]) if wanted[2] else None
