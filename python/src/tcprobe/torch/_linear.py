"""The operations of BLAS, to which PyTorch reduces linear, matmul and einsum. Each takes the arguments of its namesake."""

import math
from typing import Any

import torch
from torch import Tensor

from .._program import Error
from ._twin import Twin, check_types


def _gemm(twin: Twin, c: Tensor | None, a: Tensor, b: Tensor, dims: int, dtype: Any, beta: Any = 1, alpha: Any = 1) -> Tensor:
    check_types(a, b, *([] if c is None or dtype is not None else [c]))
    if a.dim() != dims or b.dim() != dims or a.shape[:-2] != b.shape[:-2]:
        raise Error("its shapes do not match")
    if dtype not in (None, a.dtype, torch.float32):
        raise Error(f"it cannot give {dtype}")
    if isinstance(alpha, complex) or isinstance(beta, complex) or not math.isfinite(alpha):
        raise Error(f"its factors are {alpha} and {beta}")
    mode = twin.mode(a.dtype, b.dtype)
    if c is not None and beta != 1:
        c = c.to(torch.promote_types(c.dtype, torch.float32)) * beta if beta != 0 else None
    if alpha == 0:  # BLAS then reads neither operand
        a, b = a[..., :0], b[..., :0, :]
    return twin.multiply(mode, a, b.mT, dtype or a.dtype, bias=c, alpha=float(alpha))


def mm(twin: Twin, a: Tensor, b: Tensor, out_dtype: Any = None) -> Tensor:
    return _gemm(twin, None, a, b, 2, out_dtype)


def bmm(twin: Twin, a: Tensor, b: Tensor, out_dtype: Any = None) -> Tensor:
    return _gemm(twin, None, a, b, 3, out_dtype)


def addmm(twin: Twin, c: Tensor, a: Tensor, b: Tensor, out_dtype: Any = None, **factors: Any) -> Tensor:
    return _gemm(twin, c, a, b, 2, out_dtype, **factors)


def baddbmm(twin: Twin, c: Tensor, a: Tensor, b: Tensor, out_dtype: Any = None, **factors: Any) -> Tensor:
    return _gemm(twin, c, a, b, 3, out_dtype, **factors)


def addbmm(twin: Twin, c: Tensor, a: Tensor, b: Tensor, beta: Any = 1, alpha: Any = 1) -> Tensor:
    """On a GPU this is addmm for each pair, into the result."""
    if a.dim() != 3 or b.dim() != 3 or len(a) != len(b):
        raise Error("its shapes do not match")
    pairs = zip(a, b, strict=True) if len(a) else [(a.new_zeros(a.shape[1], 0), b.new_zeros(0, b.shape[2]))]
    for x, y in pairs:
        c, beta = addmm(twin, c, x, y, beta=beta, alpha=alpha), 1
    return c


def addmm_activation(twin: Twin, c: Tensor, a: Tensor, b: Tensor, use_gelu: bool = False, **factors: Any) -> Tensor:
    d = addmm(twin, c, a, b, **factors)
    return torch.nn.functional.gelu(d) if use_gelu else d.relu_()


def addmv(twin: Twin, c: Tensor | None, a: Tensor, x: Tensor, **factors: Any) -> Tensor:
    return _gemm(twin, None if c is None else c.unsqueeze(-1), a, x.unsqueeze(-1), 2, None, **factors).squeeze_(-1)


def mv(twin: Twin, a: Tensor, x: Tensor) -> Tensor:
    return addmv(twin, None, a, x)


def dot(twin: Twin, x: Tensor, y: Tensor) -> Tensor:
    return mv(twin, x.unsqueeze(0), y).squeeze_(0)
