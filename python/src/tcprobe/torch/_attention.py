"""Scaled dot-product attention, with the precisions of a fused kernel: scores in fp32, and 16-bit operands."""

from typing import Any

import torch
from torch import Tensor

from .._program import Error
from ._twin import Twin, check_types


class _Product(torch.autograd.Function):
    """Rounds its operands to dtype and leaves its sums unrounded. So do the two products of its gradient."""

    @staticmethod
    def forward(a: Tensor, b: Tensor, twin: Twin, dtype: torch.dtype) -> Tensor:
        return twin.product(a.to(dtype), b.to(dtype), torch.promote_types(dtype, torch.float32))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs[:2])
        ctx.rest = inputs[2:]

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        (a, b), wanted = ctx.saved_tensors, ctx.needs_input_grad
        of_a = _product(gradient, b.mT, *ctx.rest).sum_to_size(a.shape) if wanted[0] else None
        of_b = _product(a.mT, gradient, *ctx.rest).sum_to_size(b.shape) if wanted[1] else None
        return of_a, of_b, None, None


def _product(a: Tensor, b: Tensor, twin: Twin, dtype: torch.dtype) -> Tensor:
    differentiate = torch.is_grad_enabled() and (a.requires_grad or b.requires_grad)
    d: Tensor = (_Product.apply if differentiate else _Product.forward)(a, b, twin, dtype)
    return d


def attention(
    twin: Twin,
    query: Tensor,
    key: Tensor,
    value: Tensor,
    attn_mask: Tensor | None = None,
    dropout_p: float = 0.0,
    is_causal: bool = False,
    *,
    scale: float | None = None,
    enable_gqa: bool = False,
) -> Tensor:
    check_types(query, key, value)
    twin.mode(query.dtype, key.dtype)
    if min(query.dim(), key.dim(), value.dim()) < 2 + enable_gqa:
        raise Error("its shapes do not match")
    if attn_mask is not None and attn_mask.dtype not in (torch.bool, torch.float32, query.dtype):
        raise Error(f"its mask is in {attn_mask.dtype}")
    if enable_gqa:
        key, value = (x.repeat_interleave(query.shape[-3] // x.shape[-3], -3) for x in (key, value))
    scores = _product(query, key.mT, twin, query.dtype).mul_(max(query.shape[-1], 1) ** -0.5 if scale is None else scale)
    if is_causal:
        scores.masked_fill_(torch.ones(scores.shape[-2:], dtype=torch.bool, device="cpu").triu_(1), -torch.inf)
    if attn_mask is not None:
        scores = torch.where(attn_mask, scores, -torch.inf) if attn_mask.dtype == torch.bool else scores + attn_mask
    # A row that is all masked gives zeros, as in PyTorch. Only a mask can make one.
    weights = scores.softmax(-1) if attn_mask is None else torch.ops.aten._safe_softmax(scores, -1)
    if dropout_p > 0:
        weights = torch.dropout(weights, dropout_p, True)
    return _product(weights, value, twin, query.dtype).to(query.dtype)
