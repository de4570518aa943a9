"""Runs a model on several twins, and measures where they part."""

import contextlib
import copy
import hashlib
import math
import os
import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import IO, Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import _disable_current_modes

from .._program import Error, TcprobeWarning, type_name
from ._emulate import Emulation, emulate
from ._report import MODEL, Comparison
from ._twin import Mode, Twin

# A module's name, and how often it has been called before.
Call = tuple[str, int]
_STEP = 1 << 20


class _Control(Twin):
    """A twin that cuts k in another way."""

    def __init__(self, of: Twin) -> None:
        vars(self).update(vars(of))

    def split(self, mode: Mode, usual: str) -> str:
        if mode.plan is None:
            return f"split(2, tile={mode.k if usual == 'chain' else 128}, each={usual})"
        parts = 3 if re.match(r"\W*split\W*2\b", mode.plan) else 2
        epilogue = re.findall(r"\b(?:c|alpha)\s*=\s*[^\s,]+", mode.plan)
        return ", ".join([f"split({parts}, tile={mode.k})", *epilogue])


class _Exact(Twin):
    """Sums in float64, whose rounding is 2^29 times finer than that of an fp32 accumulator, and then rounds once."""

    def __init__(self, like: Twin) -> None:
        super().__init__("sim:a100", None, "library", "nearest_even", None)
        self.like, self.fused = like, self._find("fp64", "fp64")

    def mode(self, a: torch.dtype, b: torch.dtype, *scales: object, convolution: bool = False) -> Mode:
        return self.like.mode(a, b, *scales, convolution=convolution)

    def multiply(self, mode: Mode, a: Tensor, b: Tensor, dtype: torch.dtype, **rest: Any) -> Tensor:
        if scales := rest.pop("scales", None):
            block = 32 if type_name(scales[0].dtype) == "float8_e8m0fnu" else 16
            a, b = (
                v * s.double().repeat_interleave(block, 1)[:, : v.shape[1]]
                for v, s in zip(map(_unpacked, (a, b)), scales, strict=True)
            )
        rest.pop("split", None)
        return super().multiply(self.fused, a, b, dtype, **rest)


def _unpacked(x: Tensor) -> Tensor:
    if not type_name(x.dtype).endswith("_x2"):
        return x.double()
    sizes, pairs = torch.tensor([0, 0.5, 1, 1.5, 2, 3, 4, 6], dtype=torch.float64), x.view(torch.uint8).long()
    return torch.cat([sizes, -sizes])[torch.stack([pairs & 15, pairs >> 4], -1).flatten(1)]


def _floats(value: Any) -> list[Tensor]:
    """Lists the floating-point tensors in what a module takes or returns. It does not look into other objects."""
    if isinstance(value, Tensor):
        return [value.detach()] if value.is_floating_point() and value.is_cpu and value.layout == torch.strided else []
    items = value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else []
    if hasattr(value, "__dataclass_fields__") and not items:
        items = list(vars(value).values())
    return [x for item in items for x in _floats(item)]


def _bytes(x: Tensor) -> memoryview:
    return x.contiguous().view(-1).view(torch.uint8).numpy().data


def _digest(tensors: list[Tensor]) -> bytes:
    digest = hashlib.sha256()
    for x in tensors:
        digest.update(_bytes(x))
    return digest.digest()


class _Record:
    """The outputs of one run's modules, in a file, so that memory holds one at a time."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.outputs: dict[Call, tuple[int, list[tuple[torch.dtype, torch.Size]]]] = {}
        self.inputs: dict[Call, bytes] = {}

    def add(self, call: Call, tensors: list[Tensor]) -> None:
        self.outputs[call] = self.file.tell(), [(x.dtype, x.shape) for x in tensors]
        try:
            self.file.writelines(map(_bytes, tensors))
            self.file.flush()
        except OSError as error:
            raise Error(
                f"cannot keep the layers' outputs in {tempfile.gettempdir()} ({error.strerror}): set TMPDIR, or shorten the input"
            ) from error

    def against(self, call: Call, tensors: list[Tensor]) -> dict[str, Any]:
        """The figures are None if the recorded run made no such call, or got other shapes from it."""
        start, kinds = self.outputs.get(call, (0, None))
        elements, different, errors, sizes = sum(x.numel() for x in tensors), 0, 0.0, 0.0
        if kinds != [(x.dtype, x.shape) for x in tensors]:
            return {"elements": elements, "different": None, "relative": None}
        self.file.seek(start)
        for part in (part for x in tensors if x.numel() for part in x.reshape(-1).split(_STEP)):
            ours = _bytes(part)
            recorded = bytearray(self.file.read(len(ours)))
            theirs = torch.frombuffer(recorded, dtype=part.dtype).double()
            if recorded != ours:
                x = part.double()
                different += int((((x != theirs) | (x.signbit() != theirs.signbit())) & ~(x.isnan() & theirs.isnan())).sum())
                errors += float((x - theirs).nan_to_num(0, 0, 0).square().sum())
            sizes += float(theirs.nan_to_num(0, 0, 0).square().sum())
        relative = math.sqrt(errors / sizes) if sizes else None if errors else 0.0
        return {"elements": elements, "different": different, "relative": relative}


class _Runner:
    """Runs the model from the same state each time: its inputs, its buffers and PyTorch's random numbers."""

    def __init__(self, model: torch.nn.Module, inputs: Sequence[Any], keywords: Mapping[str, Any]) -> None:
        self.model, self.arguments = model, (inputs, keywords)

    @contextlib.contextmanager
    def _restored(self) -> Iterator[None]:
        buffers = [(m, name, x, x.clone()) for m in self.model.modules() for name, x in m.named_buffers(recurse=False)]
        try:
            with torch.random.fork_rng(devices=[]):
                yield
        finally:
            for module, name, x, before in buffers:
                setattr(module, name, x)
                if x.shape != before.shape or _digest([x]) != _digest([before]):
                    x.resize_(before.shape).copy_(before)

    def run(
        self, emulation: Emulation, entered: Callable[[Call, Any], None], left: Callable[[Call, list[Tensor], str], None]
    ) -> Any:
        """left is also told of the module that made the call."""
        calls: Counter[str] = Counter()
        stack: list[Call] = []

        def watch(name: str, module: torch.nn.Module) -> list[Any]:
            def before(_: Any, args: Any, kwargs: Any) -> None:
                stack.append((name, calls[name]))
                calls[name] += 1
                with _disable_current_modes():
                    entered(stack[-1], (args, kwargs))

            def after(_: Any, __: Any, output: Any) -> None:
                call = stack.pop()
                with _disable_current_modes():
                    left(call, _floats(output), stack[-1][0] if stack else MODEL)

            return [module.register_forward_pre_hook(before, with_kwargs=True), module.register_forward_hook(after)]

        with contextlib.ExitStack() as undo:
            for name, module in self.model.named_modules():
                if name and not isinstance(module, torch.jit.ScriptModule):  # which takes no hooks
                    for hook in watch(name, module):
                        undo.callback(hook.remove)
            with torch.no_grad(), self._restored():
                inputs, keywords = torch.utils._pytree.tree_map(_fresh, self.arguments)
                torch.clear_autocast_cache()
                with emulation:
                    output = self.model(*inputs, **keywords)
                left((MODEL, 0), _floats(output), MODEL)
        return output


def _fresh(value: Any) -> Any:
    return value.detach().clone() if isinstance(value, Tensor) else copy.deepcopy(value)


def _top(output: Any) -> Tensor | None:
    """Returns the place of the largest score at each position, as (sequence, position)."""
    logits = output.get("logits") if isinstance(output, Mapping) else getattr(output, "logits", None)
    scores = next(iter(_floats(output if logits is None else logits)), None)
    if scores is None or not 1 <= scores.dim() <= 3 or scores.shape[-1] < 2 or scores.numel() == 0:
        return None
    return torch.atleast_2d((scores.float() if scores.element_size() == 1 else scores).argmax(-1))


def _predictions(ours: Tensor | None, first: Tensor | None) -> dict[str, Any] | None:
    if ours is None or first is None or ours.shape != first.shape:
        return None
    differ = ours != first
    positions = differ.any(0).nonzero()
    return {"positions": differ.numel(), "different": int(differ.sum()), "first": int(positions[0]) if len(positions) else None}


def _layers(model: torch.nn.Module) -> set[str]:
    """Names the members of the outermost lists of modules, or the model's own modules if there is no such list."""
    lists = [name for name, m in model.named_modules() if isinstance(m, torch.nn.ModuleList | torch.nn.Sequential)]
    members = {name for name, _ in model.named_modules() if name and name.rpartition(".")[0] in (lists or [""])}
    return {name for name in members if not any(name[: dot.start()] in members for dot in re.finditer(r"\.", name))}


def compare(
    model: torch.nn.Module,
    *inputs: Any,
    devices: Sequence[str | Emulation],
    keywords: Mapping[str, Any] | None = None,
    state: str | os.PathLike[str] | None = None,
) -> Comparison:
    """Runs model(*inputs, **keywords) on the twin of each device, and reports where the others part from the first.

    A device is a name, or what emulate returns if it needs a plan or other options. Three more runs are made: the control,
    which is the first device with k split in another way; one with exact sums; and the first again, to see that the model
    repeats itself. The first device's outputs, of every module, are kept in a temporary file.

    This shows what the matrix units contribute. It is not that GPU's output, since its other operations and its
    library's plans differ.
    """
    if not isinstance(model, torch.nn.Module):
        raise TypeError(f"compare needs a torch.nn.Module, not {type(model).__name__}")
    if isinstance(devices, str) or not devices:
        raise Error('give a list of devices, as in devices=["sim:a100", "sim:h100"]')
    given = [d if isinstance(d, Emulation) else emulate(d, state=state) for d in devices]
    first, runner, layers = given[0], _Runner(model, inputs, keywords or {}), _layers(model)
    with tempfile.TemporaryFile() as one, tempfile.TemporaryFile() as other:
        reference, exact = _Record(one), _Record(other)

        def quietly(twin: Twin) -> Emulation:
            emulation = Emulation(first.device, twin, first._strict)
            emulation._said = emulations[0]._said
            return emulation

        def measure(name: str, emulation: Emulation) -> dict[str, Any]:
            run: dict[str, Any] = {"device": name, "first_difference": None, "starts_in": None, "modules": []}
            other_inputs: set[Call] = set()

            def entered(call: Call, arguments: Any) -> None:
                if run["first_difference"] is None and _digest(_floats(arguments)) != reference.inputs.get(call):
                    other_inputs.add(call)

            def left(call: Call, output: list[Tensor], caller: str) -> None:
                row = {"name": call[0], "call": call[1], "layer": call[0] in layers, **reference.against(call, output)}
                if call[0] == MODEL:  # float64 is no finer than a model in float64
                    finer = output and all(x.dtype != torch.float64 for x in output)
                    run["error"] = exact.against(call, output)["relative"] if finer else None
                if row["different"] != 0 and run["first_difference"] is None:
                    run.update(first_difference=call[0], starts_in=caller if call in other_inputs else call[0])
                run["modules"].append(row)

            run["top_prediction"] = _predictions(_top(runner.run(emulation, entered, left)), top)
            return run | {key: dict(getattr(emulation, key)) for key in ("ran", "left_out", "reasons", "instructions")}

        emulations = [Emulation(d.device, copy.copy(d._twin), d._strict) for d in given]
        recording = quietly(copy.copy(first._twin))
        top = _top(
            runner.run(
                recording, lambda c, x: reference.inputs.update({c: _digest(_floats(x))}), lambda c, x, _: reference.add(c, x)
            )
        )
        if not recording.ran:
            why = "".join(f"; {name} was left out, since {reason}" for name, reason in recording.reasons.items())
            raise Error(f"no product of the model ran on the twin of {first.device}, so there is nothing to compare{why}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TcprobeWarning)
            sums = Emulation("exact sums", _Exact(first._twin), strict=False)
            runner.run(sums, lambda *_: None, lambda call, x, _: exact.add(call, x) if call[0] == MODEL else None)
        names = [e.device + (f" with {e._twin.plan}" if e._twin.plan else "") for e in emulations]
        runs = [measure(names[0], emulations[0])]
        if (name := runs[0]["first_difference"]) is not None:
            raise Error(
                f"the model does not repeat itself on one device, from {name} on: give it no state or random numbers of its own"
            )
        runs += map(measure, names[1:], emulations[1:])
        return Comparison(runs, measure(f"{first.device}, k split", quietly(_Control(first._twin))))
