"""Chooses a twin and a plan for a product of tensors, as PyTorch and its libraries would on a GPU."""

import json
import os
import re
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from .._arrays import view
from .._library import Product, open_device
from .._program import Error, flags_of, type_name

# The types of the results that a GPU's kernels give.
FLOATS = {torch.float64, torch.float32, torch.float16, torch.bfloat16}


@dataclass(frozen=True)
class Mode:
    """One instruction of the device."""

    label: str
    flags: tuple[str, ...]
    instruction: str
    k: int
    nan: int
    plan: str | None
    """The device's own, or the user's."""
    bias_last: bool


def _keys(plan: str) -> set[str]:
    return set(re.findall(r"(\w+)\s*=", plan.lower()))


class Twin:
    """The products of one device. Each method raises Error for one that the device cannot take."""

    def __init__(
        self, device: str, plan: str | None, instruction: str, round_inputs: str, state: str | os.PathLike[str] | None
    ) -> None:
        self.device, self.plan, self.instruction, self.round_inputs = open_device(device, state), plan, instruction, round_inputs
        self.modes: dict[tuple[object, ...], Mode | Error] = {}
        self.used: Callable[[Mode, list[str]], None] = lambda mode, warnings: None
        """Is told of each product that has run."""
        # A mistake in the options, or a device that does not exist, is no reason to leave products to PyTorch.
        try:
            self._describe({"in_format": "fp16", "plan": plan, "round_inputs": round_inputs, "instruction": instruction})
        except Error as error:
            if not re.search("the choices are|name one of|no verified twin", str(error)):
                raise

    def _describe(self, options: dict[str, object]) -> Mode:
        twin = json.loads(Product(self.device.here(), [None] * 5, flags_of(options)).describe())
        options = options | {"out_format": twin["out"], "round_inputs": self.round_inputs}
        label = f"{twin['instruction']} {options['in_format']}→{twin['out']} of {twin['device']}"
        # The text of a device's own plan leaves out a C that starts the chain.
        plan = self.plan or twin.get("plan")
        bias_last = plan is None or (self.plan is not None and "c" not in _keys(plan))
        return Mode(label, tuple(flags_of(options)), twin["instruction"], twin["k"], twin["model"].get("nan", 0), plan, bias_last)

    def _find(self, *key: object) -> Mode:
        """Takes the input, the output, and the format and block of any scales."""
        if key not in self.modes:
            options = dict(zip(("in_format", "out_format", "scale", "scale_block"), key, strict=False))
            # Results may lack the instruction that libraries use. Another then serves, with a warning if it may differ.
            for instruction in [self.instruction, *[None] * (self.instruction == "library")]:
                try:
                    self.modes[key] = self._describe(options | {"instruction": instruction})
                    break
                except Error as error:
                    self.modes[key] = Error(str(error).partition("; the choices are")[0])
        if isinstance(mode := self.modes[key], Error):
            raise Error(str(mode))
        return mode

    def mode(self, a: torch.dtype, b: torch.dtype, *scales: object, convolution: bool = False) -> Mode:
        """The scales are their format and their block."""
        if not (a.is_floating_point and b.is_floating_point):
            raise Error(f"twins multiply floating-point numbers, and not {type_name(a)}")
        inputs = "x".join(dict.fromkeys(type_name(x).removesuffix("_x2") for x in (a, b)))
        if a == torch.float16 and getattr(torch.backends.cuda.matmul, "allow_fp16_accumulation", False) and not convolution:
            return self._find(inputs, "fp16")
        if a != torch.float32:
            return self._find(inputs, None, *scales)
        allowed, switch = _tf32_switch(convolution)
        try:
            return self._find("tf32" if allowed else "fp32", None)
        except Error as error:
            if allowed:
                return self._find("fp32", None)
            raise Error(f"{error}, and tf32 is off, so a GPU would not use its matrix units either; {switch} allows it") from None

    def split(self, mode: Mode, usual: str) -> str:
        """Returns the plan before its epilogue, given that of the usual kernel."""
        return mode.plan or usual

    def multiply(
        self,
        mode: Mode,
        a: Tensor,
        b: Tensor,
        dtype: torch.dtype,
        *,
        bias: Tensor | None = None,
        alpha: float = 1,
        split: str = "chain",
        scales: tuple[Tensor, Tensor] | None = None,
    ) -> Tensor:
        """Returns alpha × a @ b.mT + bias, rounded to dtype. With b so, a packed pair lies along k in both."""
        plan = self.split(mode, split)
        if bias is not None or alpha != 1:
            if alpha != 1 and ("alpha" in _keys(plan) or (bias is not None and not mode.bias_last and "c=last" not in plan)):
                raise Error(f'the plan "{plan}" leaves no place for the factor {alpha}')
            plan += ", c=last" * (mode.bias_last and bias is not None) + f", alpha={alpha!r}" * (alpha != 1)
        operands = {"a": a, "b": b, "c": bias, "scale_a": scales and scales[0], "scale_b": scales and scales[1]}
        flags = (*mode.flags, "--transpose-b", f"--cast={type_name(dtype)}", f"--plan={plan}")
        product = Product(self.device.here(), [None if x is None else view(name, x) for name, x in operands.items()], flags)
        # Asking for the shape takes as long as a small product, and the library checks it again.
        shape = (*a.shape[:-1], b.shape[-2]) if a.shape[:-2] == b.shape[:-2] else product.shape()[0]
        d = a.new_empty(shape, dtype=dtype)
        self.used(mode, product.matmul(d, d.data_ptr(), type_name(dtype), shape))
        return d

    def product(self, a: Tensor, b: Tensor, dtype: torch.dtype | None = None, *, convolution: bool = False) -> Tensor:
        """Returns a @ b, for matrices or stacks of them."""
        return self.multiply(self.mode(a.dtype, b.dtype, convolution=convolution), a, b.mT, dtype or a.dtype)


def _tf32_switch(convolution: bool) -> tuple[bool, str]:
    """Returns whether PyTorch would use tf32 on a GPU, and how to make it."""
    backends = torch.backends
    if convolution:
        conv = getattr(backends.cudnn, "conv", None)
        allowed = conv.fp32_precision == "tf32" if conv else backends.cudnn.allow_tf32
        return allowed, "torch.backends.cudnn.allow_tf32 = True"
    precision = getattr(backends.cuda.matmul, "fp32_precision", None)  # since PyTorch 2.9
    return precision == "tf32" if precision else backends.cuda.matmul.allow_tf32, 'torch.set_float32_matmul_precision("high")'


def check_types(*tensors: Tensor) -> None:
    """Refuses what PyTorch's own products do."""
    if len({x.dtype for x in tensors}) > 1:
        raise Error("its operands have different types")
    if tensors[0].dtype not in FLOATS:
        raise Error(f"it is in {type_name(tensors[0].dtype)}, and not in a type of the GPU's kernels for it")
