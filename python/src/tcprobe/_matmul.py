"""D = AB + C on a twin, through "tcprobe gemm"."""

import json
import os
import warnings
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import numpy as np

from ._arrays import FORMATS, Array, give, is_tensor, take
from ._program import Child, EndedError, Error, TcprobeWarning, reword, run

if TYPE_CHECKING:
    from typing_extensions import Unpack

SCALES = {"float8_e8m0fnu": "ue8m0", "float8_e4m3fn": "ue4m3"}


class Options(TypedDict, total=False):
    """The keywords of matmul and compare. Each is the flag of "tcprobe gemm" with that name."""

    in_format: str | None
    """Such as "fp16", "tf32", "e4m3xe5m2" or "nvfp4". By default it follows from the types of a and b."""
    out_format: str | None
    """The format of c and of the accumulator. The default is fp32, or fp64 for fp64 inputs."""
    instruction: str | None
    """A family, such as "wgmma", or a full name."""
    round_inputs: Literal["nearest_even", "nearest_away", "toward_zero"]
    transpose_b: bool
    """b has the shape (n, k), as the weight of a linear layer has."""
    chunk: int | None
    """Add k in chunks of this many products, and sum those and then c in fp32."""
    cast: str | None
    """Round the result to this format."""
    scale_a: Any
    scale_b: Any
    """Block scales, in the shapes of a and b with k divided by the scale block."""
    scale: Literal["ue8m0", "ue4m3"] | None
    scale_block: int | None
    packed: bool
    """Each uint8 of a or b holds two e2m1 numbers."""
    state: str | os.PathLike[str] | None
    """The controller's folder, for a lab device."""


def matmul(a: Any, b: Any, c: Any = None, device: str = "sim:a100", **options: "Unpack[Options]") -> Any:
    """Returns a @ b + c, bit for bit as the device's instruction gives it when it is chained along k.

    The arrays are NumPy's, with ml_dtypes' types or not, or PyTorch tensors on the CPU. The result is a tensor if a or
    b is one. The device is "sim:NAME", "twin:FILE" or a lab device; its twin does the work, on this machine's CPU.
    A library kernel that splits k in another way gives other bits.
    """
    bits, report = _gemm(a, b, c, {"device": device}, options)
    return give(bits, report.get("cast", report["out"]), tensor=is_tensor(a) or is_tensor(b))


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
    return _gemm(a, b, c, {"device": device, "against": against, "against_instruction": against_instruction}, options)[1]


def _gemm(a: Any, b: Any, c: Any, flags: dict[str, Any], options: Options) -> tuple[Any, dict[str, Any]]:
    for keyword in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unknown keyword {keyword!r}: use one of {', '.join(Options.__annotations__)}")
    flags |= {keyword: value for keyword, value in options.items() if value is not None}
    arrays = {"a": take("a", a), "b": take("b", b)}
    for name, value in ("c", c), ("scale_a", flags.get("scale_a")), ("scale_b", flags.get("scale_b")):
        if value is not None:
            arrays[name] = take(name, value)
    flags |= {name: name for name in arrays if name.startswith("scale")}
    _infer(arrays, flags)
    described = {name: {"dtype": x.dtype, "shape": x.shape, "fortran": x.fortran} for name, x in arrays.items()}
    with run(["gemm", "--stream", "--format=json", *(name for name in arrays if len(name) == 1)], flags) as child:
        child.send(json.dumps(described).encode() + b"\n")
        for array in arrays.values():
            child.send(array.stored())
        bits = _receive_npy(child)
        try:
            report: dict[str, Any] = json.load(child.replies)
        except ValueError:
            raise EndedError from None
    advice = [d["advice"] for d in (report, report.get("second", {})) if d.get("libraries_differ")]
    for warning in [*report["warnings"], *report.get("readings", []), *advice]:
        warnings.warn(reword(warning), TcprobeWarning, stacklevel=3)
    return bits, report


def _receive_npy(child: Child) -> Any:
    try:
        np.lib.format.read_magic(child.replies)
        shape, _, dtype = np.lib.format.read_array_header_1_0(child.replies)
    except ValueError:
        raise EndedError from None
    return child.receive(shape, dtype)


def _infer(arrays: dict[str, Array], flags: dict[str, Any]) -> None:
    """Fills in the formats that follow from the arrays."""
    if "in_format" not in flags:
        flags["in_format"] = _input_format(arrays["a"], arrays["b"])
        flags["or_tf32"] = flags["in_format"] == "fp32"
    flags.setdefault("out_format", "fp64" if str(flags["in_format"]).lower() in ("fp64", "float64") else "fp32")
    a, scales = arrays["a"], arrays.get("scale_a")
    if scales is None or not a.shape or not scales.shape or str(flags["in_format"]).lower().startswith(("mx", "nv")):
        return
    flags.setdefault("scale", SCALES.get(scales.dtype))
    k = a.shape[-1] * (2 if flags.get("packed") and a.dtype == "uint8" else 1)
    blocks = [block for block in (16, 32, 64) if -(-k // block) == scales.shape[-1]]
    if len(blocks) == 1:
        flags.setdefault("scale_block", blocks[0])


def _input_format(a: Array, b: Array) -> str:
    formats = [FORMATS[x.dtype] for x in (a, b) if x.dtype in FORMATS]
    if not formats or not all(x.dtype in FORMATS or x.dtype.startswith(("int", "bool")) for x in (a, b)):
        raise Error(f'no format follows from {a.dtype} and {b.dtype}: give floats, or name one, as in in_format="bf16"')
    for wide in "fp64", "fp32":
        if wide in formats:
            return wide
    return "x".join(dict.fromkeys(formats))
