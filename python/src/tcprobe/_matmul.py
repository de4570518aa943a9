"""D = AB + C on a twin."""

import json
import os
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import numpy as np

from ._arrays import give, is_tensor, view
from ._library import Product, open_device
from ._program import Error, TcprobeWarning, flags_of, reword

if TYPE_CHECKING:
    from typing_extensions import Unpack

# A format's name, or its type in NumPy, ml_dtypes or PyTorch.
Format = Any

_BITS = {"fp64": "uint64", "fp32": "uint32", "tf32": "uint32", "fp16": "uint16", "bf16": "uint16"}


class Options(TypedDict, total=False):
    """The keywords of matmul and compare. Each is the flag of "tcprobe gemm" with that name."""

    in_format: Format
    """Such as "fp16", "tf32", "e4m3xe5m2" or "nvfp4". By default it follows from the types of a and b."""
    out_format: Format
    """The format of c and of the accumulator. The default is fp32, or fp64 for fp64 inputs."""
    instruction: str | None
    """A family, such as "wgmma", or a full name."""
    round_inputs: Literal["nearest_even", "nearest_away", "toward_zero"]
    transpose_b: bool
    """b has the shape (n, k), as the weight of a linear layer has."""
    chunk: int | None
    """Add k in chunks of this many products, and sum those and then c in fp32."""
    cast: Format
    """Round the result to this format."""
    out_dtype: Format
    """The type of the result: cast, under PyTorch's name."""
    plan: str | None
    """How a library cuts k and joins the parts, such as "split(3, tile=64, sum=bf16), cast=bf16"."""
    scale_a: Any
    scale_b: Any
    """Block scales, in the shapes of a and b with k divided by the scale block."""
    scale: Format
    scale_block: int | None
    packed: bool
    """Each uint8 of a or b holds two e2m1 numbers."""
    state: str | os.PathLike[str] | None
    """The controller's folder, for a lab device."""


def matmul(a: Any, b: Any, c: Any = None, device: str = "sim:a100", **options: "Unpack[Options]") -> Any:
    """Returns a @ b + c, bit for bit as the device's instruction gives it when it is chained along k.

    The arrays are NumPy's, with ml_dtypes' types or not, or PyTorch tensors on the CPU. The result is a tensor if a or
    b is one. The device is "sim:NAME", "twin:FILE" or a lab device; its twin does the work, on this machine's CPU.
    A library kernel that splits k in another way gives other bits, unless a plan says how.
    """
    product = _product(a, b, c, device, dict(options))
    shape, format_name = product.shape()
    raw = _BITS.get(format_name, "uint8")
    try:
        bits = np.empty(shape, raw)
    except MemoryError as error:
        raise Error(f"there is no memory for a product of shape {shape}: split a by rows or b by columns") from error
    _warn(product.matmul(bits, bits.ctypes.data, raw, shape))
    return give(bits, format_name, tensor=is_tensor(a) or is_tensor(b))


def compare(
    a: Any,
    b: Any,
    c: Any = None,
    device: str = "sim:a100",
    against: str = "exact",
    against_instruction: str | None = None,
    **options: "Unpack[Options]",
) -> dict[str, Any]:
    """Returns the error of matmul against the exact product or a second device, as "tcprobe gemm --format json" does."""
    product = _product(a, b, c, device, dict(options), against_instruction=against_instruction)
    try:
        second = None if str(against).lower() == "exact" else open_device(str(against), options.get("state"))
    except Error as error:
        raise Error(f"against: {error}") from None
    report: dict[str, Any] = json.loads(product.compare(second))
    advice = [d["advice"] for d in (report, report.get("second", {})) if d.get("libraries_differ")]
    _warn([*report["warnings"], *report.get("readings", []), *advice])
    return report


def _product(a: Any, b: Any, c: Any, device: str, options: dict[str, Any], **more: Any) -> Product:
    for keyword in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unknown keyword {keyword!r}: use one of {', '.join(Options.__annotations__)}")
    if (out_dtype := options.pop("out_dtype", None)) is not None:
        if options.get("cast") is not None:
            raise TypeError("out_dtype is another name for cast: give only one of them")
        options["cast"] = out_dtype
    others = {"c": c, "scale_a": options.pop("scale_a", None), "scale_b": options.pop("scale_b", None)}
    operands = [view("a", a), view("b", b), *[None if x is None else view(name, x) for name, x in others.items()]]
    return Product(open_device(str(device), options.pop("state", None)), operands, flags_of(options | more))


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(reword(message), TcprobeWarning, stacklevel=3)
