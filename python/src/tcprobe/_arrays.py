"""Carries the arrays of NumPy, ml_dtypes and PyTorch as plain bytes with the name of their type."""

import functools
import sys
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._program import Error, type_name


class _Types(dict[str, str]):
    """The type of each format, on whose name the three libraries agree. That of a narrow one follows from its own name."""

    def __missing__(self, name: str) -> str:
        import ml_dtypes

        names = (f"float{bits}_{name}{ending}" for ending in ("fn", "") for bits in range(4, 9))
        self[name] = next((n for n in names if hasattr(ml_dtypes, n)), "uint8")  # raw bits, for P3109's formats
        return self[name]


DTYPES = _Types(fp64="float64", fp32="float32", tf32="float32", fp16="float16", bf16="bfloat16")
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


def is_tensor(value: object) -> bool:
    """PyTorch is never imported here: whoever has a tensor has done that."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


class View(NamedTuple):
    """Elements where they lie, with strides that count elements."""

    owner: Any
    address: int
    dtype: str
    shape: tuple[int, ...]
    strides: tuple[int, ...]


def view(name: str, value: Any) -> View:
    """Copies an array only if it runs backwards, is big-endian, or has strides that are not whole elements."""
    if type(value) is not np.ndarray and is_tensor(value):
        tensor = _tensor(name, value)
        return View(tensor, tensor.data_ptr(), type_name(tensor.dtype), tuple(tensor.shape), tensor.stride())
    array = _array(name, value)
    size = array.itemsize or 1
    if any(stride < 0 or stride % size for stride in array.strides):
        array = array.copy()
    return View(array, array.ctypes.data, type_name(array.dtype), array.shape, tuple([s // size for s in array.strides]))


def take(name: str, value: Any) -> Array:
    if is_tensor(value):
        tensor = _tensor(name, value).detach()
        integer = getattr(sys.modules["torch"], f"int{8 * tensor.element_size()}", tensor.dtype)
        return Array(tensor.view(integer).numpy(), type_name(tensor.dtype))
    array = _array(name, value)
    return Array(array, type_name(array.dtype))


def _tensor(name: str, value: Any) -> Any:
    if not value.is_cpu or value.layout != sys.modules["torch"].strided or value.is_quantized or value.is_nested:
        raise Error(f"{name} must be a dense tensor on the CPU: use .cpu(), .to_dense() or .dequantize()")
    return value.resolve_neg() if value.is_neg() else value


def _array(name: str, value: Any) -> NDArray[Any]:
    if hasattr(value, "mask") and np.ma.is_masked(value):
        raise Error(f"{name} has masked elements: give them values with .filled()")
    array = np.asarray(value)
    if array.dtype.kind in "OSUMm" or array.dtype.names:
        raise TypeError(f"{name} must be an array of numbers, not {type(value).__name__} with elements of type {array.dtype}")
    return array.astype(array.dtype.newbyteorder("<")) if array.dtype.byteorder == ">" else array


@functools.cache
def numpy_type(dtype: str) -> np.dtype[Any]:
    if dtype in ("float64", "float32", "float16", "uint8"):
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
