"""The feature suite, run on a Python function."""

import inspect
import json
import operator
import os
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import DTYPES, FORMATS, give, is_tensor, numpy_type, take
from ._program import Child, Error, run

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

    @property
    def summary(self) -> str | None:
        """The instruction and the plan in a sentence, if a plan was found. A partial verdict says for what it holds."""
        summary: str | None = self.mode.get("call", {}).get("summary")
        return f"{summary} (only for {self.mode['partial']['holds_for']})" if summary and "partial" in self.mode else summary

    @property
    def plan(self) -> str | None:
        """The plan that was found, as matmul takes it."""
        plan: str | None = self.mode.get("call", {}).get("plan")
        return plan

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
    shape: Sequence[int] | None = None,
) -> Verdict:
    """Finds out how a function that multiplies matrices rounds. The verdict covers the whole call.

    function(a, b) must return a @ b, or function(a, b, c) a @ b + c; takes_c tells which if the signature does not. With
    shape=(m, k, n), a is (m, k), b is (k, n) and c is (m, n); without it, m and n are tile. They are NumPy arrays of the
    formats' own types, or with tensors=True PyTorch tensors on the CPU.

    The search finds the instruction and the plan: how the call cuts k and joins the parts. A function that takes c, with
    no shape and k up to 256, is first probed as one instruction, which gives more features.

    Set simulated if the function is a model, so that reports say so. verify is the number of fresh vectors, 100,000 by
    default. output names a result file for "twin:FILE" and "tcprobe import".
    """
    if not callable(function):
        raise TypeError(f"probe needs a function that multiplies matrices, not {type(function).__name__}")
    if not 1 <= tile <= MAX_TILE:
        raise Error(f"tile must be from 1 to {MAX_TILE}")
    flags: dict[str, object] = {"in_format": in_format, "out_format": out_format, "shape_named": shape is not None}
    m, k, n = (tile, k, tile) if shape is None else _sizes(shape)
    if tensors:
        __import__("torch")
    takes_c = _takes_c(function) if takes_c is None else takes_c
    flags |= {"shape": f"{m},{k},{n}", "takes_c": takes_c, "verify": verify}
    flags |= {"name": name or getattr(function, "__name__", "function"), "simulated": simulated, "seed": seed}
    with run(["python-probe"], flags | {"output": output and os.fspath(output)}) as child, _Progress() as progress:
        op = json.loads(child.line())
        unit = _Unit(function, op["in"], op.get("in_b", op["in"]), op["out"], m, k, n, takes_c, tensors)
        while "report" not in (message := json.loads(child.line())):
            if "product" in message:
                progress.show(f"{message['step']}, {message['calls']} calls")
                unit.multiply(child)
            else:
                count, bits = message["vectors"], np.dtype("<u8")
                child.send(unit.run(*(child.receive(size, bits) for size in [(count, k), (count, k), (count,)])))
    mode = message["report"]["devices"][0]["modes"][0]
    features = {key: f["value"] for key, f in mode["features"].items() if f["certainty"] == "exact"}
    return Verdict(mode["verification"]["status"], features, mode.get("notes", []), mode, message["report"], message["text"])


def _sizes(shape: Sequence[int]) -> tuple[int, int, int]:
    try:
        m, k, n = map(operator.index, shape)
    except (TypeError, ValueError):
        raise Error(f"shape must be three whole numbers (m, k, n), not {shape!r}") from None
    return m, k, n


class _Progress:
    """One line on a terminal, which is rewritten a few times a second and removed at the end."""

    def __init__(self) -> None:
        self.width = 0
        self.next = time.monotonic() if getattr(sys.stderr, "isatty", bool)() else float("inf")

    def __enter__(self) -> "_Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self.width:
            print("\r" + " " * self.width, end="\r", file=sys.stderr, flush=True)

    def show(self, text: str) -> None:
        if time.monotonic() >= self.next:
            line = f"tcprobe: {text}".ljust(self.width)
            print("\r" + line, end="", file=sys.stderr, flush=True)
            self.width, self.next = len(line), time.monotonic() + 0.2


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
    """Runs whole products, or vectors as the diagonal of one. Every call has one shape, so that a library keeps to one kernel."""

    function: Callable[..., Any]
    a: str
    b: str
    out: str
    m: int
    k: int
    n: int
    takes_c: bool
    tensors: bool

    def multiply(self, child: Child) -> None:
        sizes = [((self.m, self.k), self.a), ((self.k, self.n), self.b), ((self.m, self.n), self.out)]
        operands = [(child.receive(size, _bits(f)), f) for size, f in sizes[: 3 if self.takes_c else 2]]
        with np.errstate(all="ignore"):
            child.send(np.ascontiguousarray(self.product(operands)))

    def run(self, a: NDArray[Any], b: NDArray[Any], c: NDArray[Any]) -> NDArray[Any]:
        d = np.empty_like(c)
        with np.errstate(all="ignore"):  # the vectors overflow and make NaNs on purpose
            for start in range(0, len(c), self.m):
                rows = slice(start, start + self.m)
                d[rows] = self.call(self.pad(a[rows]), self.pad(b[rows]).T, self.pad(c[rows]))[: len(c) - start]
        return d

    def pad(self, bits: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([bits, np.zeros((self.m - len(bits), *bits.shape[1:]), bits.dtype)])

    def call(self, a: NDArray[Any], b: NDArray[Any], c: NDArray[Any]) -> NDArray[Any]:
        c = _narrow(c, self.out)
        operands = [(a, self.a), (b, self.b), (np.diag(c), self.out)][: 3 if self.takes_c else 2]
        d = self.product([(_narrow(bits, f), f) for bits, f in operands]).diagonal().copy().view(numpy_type(DTYPES[self.out]))
        if not self.takes_c:
            d = d + c.view(d.dtype)
        return d.view(c.dtype)

    def product(self, operands: list[tuple[NDArray[Any], str]]) -> NDArray[Any]:
        result = self.function(*(give(bits, f, tensor=self.tensors) for bits, f in operands))
        d = take("the function's result", result.cpu() if is_tensor(result) else result)
        if d.shape != (self.m, self.n):
            raise Error(f"the function returned the shape {d.shape}, but the product has the shape {self.m, self.n}")
        if d.dtype != DTYPES[self.out]:
            other = f'give out_format="{FORMATS[d.dtype]}", or ' if d.dtype in FORMATS else ""
            raise Error(f"the function returned {d.dtype}, but the output is {self.out}: {other}return {DTYPES[self.out]}")
        return d.elements


def _narrow(bits: NDArray[Any], format_name: str) -> NDArray[Any]:
    return np.ascontiguousarray(bits, _bits(format_name))


def _bits(format_name: str) -> np.dtype[Any]:
    return np.dtype(f"u{numpy_type(DTYPES[format_name]).itemsize}")
