"""The feature suite, run on a Python function."""

import inspect
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import DTYPES, FORMATS, give, is_tensor, numpy_type, take
from ._program import Error, run

MAX_TILE = 4096


@dataclass(frozen=True)
class Verdict:
    """What the probes found. It covers the whole call of the function, and not one instruction."""

    status: str
    """"verified" if a twin gave the function's bits on every fresh vector; else "unexplained", "unstable" or "skipped"."""
    features: dict[str, Any]
    """The value of each feature that is known exactly. Bounds, reasons and partial verdicts are in mode."""
    notes: list[str]
    mode: dict[str, Any] = field(repr=False)
    """The one mode of the report."""
    report: dict[str, Any] = field(repr=False)
    """All of it, as "tcprobe probe --format json" gives it."""
    text: str = field(repr=False)

    def __str__(self) -> str:
        return self.text


def probe(
    function: Callable[..., Any],
    in_format: str = "fp16",
    out_format: str = "fp32",
    *,
    k: int = 32,
    tile: int = 128,
    takes_c: bool | None = None,
    tensors: bool = False,
    name: str | None = None,
    simulated: bool = False,
    verify: int | None = None,
    seed: int | None = None,
    output: str | os.PathLike[str] | None = None,
) -> Verdict:
    """Finds out how a function that multiplies matrices rounds. The verdict covers the whole call.

    function(a, b, c) must return a @ b + c, for a of shape (tile, k), b of (k, tile) and c of (tile, tile). They are
    NumPy arrays of the formats' own types, or with tensors=True PyTorch tensors on the CPU. A function(a, b) returns
    a @ b, and c is then added here, which the verdict says. takes_c tells which it is if the signature does not.

    Set simulated if the function is a model, so that reports say so. verify is the number of fresh vectors, 100,000 by
    default. output names a result file for "twin:FILE" and "tcprobe import".
    """
    if not callable(function):
        raise TypeError(f"probe needs a function that multiplies matrices, not {type(function).__name__}")
    if not 1 <= tile <= MAX_TILE:
        raise Error(f"tile must be from 1 to {MAX_TILE}")
    if tensors:
        __import__("torch")
    takes_c = _takes_c(function) if takes_c is None else takes_c
    flags = {"in_format": in_format, "out_format": out_format, "k": k, "tile": tile, "takes_c": takes_c, "verify": verify}
    flags |= {"name": name or getattr(function, "__name__", "function"), "simulated": simulated, "seed": seed}
    with run(["python-probe"], flags | {"output": output and os.fspath(output)}) as child:
        op = json.loads(child.line())
        unit = _Unit(function, op["in"], op.get("in_b", op["in"]), op["out"], tile, takes_c, tensors)
        while "vectors" in (message := json.loads(child.line())):
            n, bits = message["vectors"], np.dtype("<u8")
            child.send(unit.run(child.receive((n, k), bits), child.receive((n, k), bits), child.receive((n,), bits)))
    mode = message["report"]["devices"][0]["modes"][0]
    features = {key: f["value"] for key, f in mode["features"].items() if f["certainty"] == "exact"}
    return Verdict(mode["verification"]["status"], features, mode["notes"], mode, message["report"], message["text"])


def _takes_c(function: Callable[..., Any]) -> bool:
    """An optional third parameter is often out, so it counts only if it is called c."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return len(positional) > 2 and (positional[2].default is inspect.Parameter.empty or positional[2].name == "c")


@dataclass(frozen=True)
class _Unit:
    """Runs vectors as the diagonal of a product. Every call has one shape, so that a library keeps to one kernel."""

    function: Callable[..., Any]
    a: str
    b: str
    out: str
    tile: int
    takes_c: bool
    tensors: bool

    def run(self, a: NDArray[Any], b: NDArray[Any], c: NDArray[Any]) -> NDArray[Any]:
        d = np.empty_like(c)
        with np.errstate(all="ignore"):  # the vectors overflow and make NaNs on purpose
            for start in range(0, len(c), self.tile):
                rows = slice(start, start + self.tile)
                d[rows] = self.call(self.pad(a[rows]), self.pad(b[rows]).T, self.pad(c[rows]))[: len(c) - start]
        return d

    def pad(self, bits: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([bits, np.zeros((self.tile - len(bits), *bits.shape[1:]), bits.dtype)])

    def call(self, a: NDArray[Any], b: NDArray[Any], c: NDArray[Any]) -> NDArray[Any]:
        c = _narrow(c, self.out)
        operands = [(a, self.a), (b, self.b), (np.diag(c), self.out)][: 3 if self.takes_c else 2]
        d = self.diagonal(self.function(*(give(_narrow(bits, f), f, tensor=self.tensors) for bits, f in operands)))
        if not self.takes_c:
            d = d + c.view(d.dtype)
        return d.view(c.dtype)

    def diagonal(self, result: Any) -> NDArray[Any]:
        d = take("the function's result", result.cpu() if is_tensor(result) else result)
        if d.shape != (self.tile, self.tile):
            raise Error(f"the function returned the shape {d.shape}, but the product has the shape {self.tile, self.tile}")
        if d.dtype != DTYPES[self.out]:
            other = f'give out_format="{FORMATS[d.dtype]}", or ' if d.dtype in FORMATS else ""
            raise Error(f"the function returned {d.dtype}, but the output is {self.out}: {other}return {DTYPES[self.out]}")
        return d.elements.diagonal().copy().view(numpy_type(d.dtype))


def _narrow(bits: NDArray[Any], format_name: str) -> NDArray[Any]:
    return np.ascontiguousarray(bits, f"u{numpy_type(DTYPES[format_name]).itemsize}")
