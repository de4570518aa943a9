"""Carries the arrays of NumPy, ml_dtypes and PyTorch as plain bytes with the name of their type."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._program import Error

# The three libraries agree on these names.
DTYPES = {
    "fp64": "float64",
    "fp32": "float32",
    "tf32": "float32",
    "fp16": "float16",
    "bf16": "bfloat16",
    "e4m3": "float8_e4m3fn",
    "e5m2": "float8_e5m2",
    "e4m3fnuz": "float8_e4m3fnuz",
    "e5m2fnuz": "float8_e5m2fnuz",
    "e3m2": "float6_e3m2fn",
    "e2m3": "float6_e2m3fn",
    "e2m1": "float4_e2m1fn",
}
PACKED = "float4_e2m1fn_x2"
FORMATS = {dtype: name for name, dtype in DTYPES.items() if name != "tf32"} | {PACKED: "e2m1"}


@dataclass(frozen=True)
class Array:
    """The elements are little-endian, and may have any type of the right width."""

    elements: NDArray[Any]
    dtype: str

    @property
    def shape(self) -> tuple[int, ...]:
        shape = self.elements.shape
        return (*shape[:-1], 2 * shape[-1]) if self.dtype == PACKED and shape else shape

    @property
    def fortran(self) -> bool:
        flags = self.elements.flags
        return flags.f_contiguous and not flags.c_contiguous and self.dtype != PACKED

    def stored(self) -> NDArray[Any]:
        """Returns the elements in one piece, with no copy if they are so in either order."""
        return self.elements.T if self.fortran else np.ascontiguousarray(self.elements)


def is_tensor(value: object) -> bool:
    """PyTorch is never imported here: whoever has a tensor has done that."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def take(name: str, value: Any) -> Array:
    if is_tensor(value):
        torch = sys.modules["torch"]
        if value.device.type != "cpu" or value.layout != torch.strided or value.is_quantized:
            raise Error(f"{name} must be a dense tensor on the CPU: use .cpu(), .to_dense() or .dequantize()")
        integer = getattr(torch, f"int{8 * value.element_size()}", value.dtype)
        elements = value.detach().resolve_conj().resolve_neg().view(integer).numpy()
        return Array(elements, str(value.dtype).removeprefix("torch."))
    if hasattr(value, "mask") and np.ma.is_masked(value):
        raise Error(f"{name} has masked elements: give them values with .filled()")
    array = np.asarray(value)
    if array.dtype.kind in "OSUMm" or array.dtype.names:
        raise TypeError(f"{name} must be an array of numbers, not {type(value).__name__} with elements of type {array.dtype}")
    if array.dtype.byteorder == ">":
        array = array.astype(array.dtype.newbyteorder("<"))
    return Array(array, array.dtype.name)


def numpy_type(dtype: str) -> np.dtype[Any]:
    if dtype in ("float64", "float32", "float16"):
        return np.dtype(dtype)
    import ml_dtypes

    kind: type[np.generic] = getattr(ml_dtypes, dtype)
    return np.dtype(kind)


def give(bits: NDArray[Any], format_name: str, *, tensor: bool) -> Any:
    """Returns bit patterns as an array, or a tensor, of the format's own type."""
    dtype = DTYPES[format_name]
    if not tensor:
        return bits.view(numpy_type(dtype))
    torch = sys.modules["torch"]
    if not hasattr(torch, dtype):
        raise Error(f"this PyTorch has no type {dtype}: use NumPy arrays for {format_name}")
    return torch.from_numpy(bits.view(f"i{bits.itemsize}")).view(getattr(torch, dtype))
