"""MMA-Sim's models, on bit patterns as tcprobe writes them, and as an external unit."""

import json
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

NEEDS_COMPILER = "MMA-Sim compiles C++ for fused multiply-adds, and this comparison builds none of its code"


class CannotRun(Exception):
    """MMA-Sim has the instruction, but it cannot be compared."""


def _refuse_fma() -> None:
    raise CannotRun(NEEDS_COMPILER)


# Importing MMA-Sim's own module of this name would start that compiler. If another release moves the module, its
# import of PyTorch's builder fails instead.
sys.modules["mmasim.arithmetic.fma"] = types.SimpleNamespace(MMA_FMA=_refuse_fma)
sys.modules["torch.utils.cpp_extension"] = None

from mmasim import amd, nv_ptx  # noqa: E402
from mmasim.amd import isa_mfma  # noqa: E402
from mmasim.nv_ptx import isa_mma, isa_wgmma  # noqa: E402

ARCHITECTURES = {
    "v100": "Volta",
    "t4": "Turing",
    "a100": "Ampere",
    "rtx3060": "Ampere",
    "ada1000": "Ada Lovelace",
    "rtx4090": "Ada Lovelace",
    "h100": "Hopper",
    "b200": "Blackwell",
    "rtx5090": "RTX Blackwell",
}
AMD_ARCHITECTURES = list(isa_mfma.arch_mfma_suffix)

# tcprobe lacks AMD's FNUZ formats, so those models get the OCP formats of the same widths, and ".ocp" in their names.
OCP = {torch.float8_e4m3fnuz: torch.float8_e4m3fn, torch.float8_e5m2fnuz: torch.float8_e5m2}


@dataclass(frozen=True)
class Mode:
    instruction: str
    source: str
    result: str
    k: int

    def __str__(self) -> str:
        return f"{self.instruction} {self.source}→{self.result}"


@dataclass(frozen=True)
class Model:
    mode: Mode
    operation: nv_ptx.MMA | nv_ptx.WGMMA | amd.MFMA

    def dot(self, a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Returns the pattern of each row's result."""
        if self.mode.source == "e2m1":  # PTX holds fp4 in bits 2 to 5 of a byte
            a, b = a << 2, b << 2
        op = self.operation
        operands = OCP.get(op.a_type, op.a_type)
        d = op.dpa(_tensor(a, operands), _tensor(b, operands), _tensor(c, op.c_type))
        return d.contiguous().view(torch.uint8).numpy().view(f"u{d.itemsize}")


def _tensor(patterns: np.ndarray, dtype: torch.dtype) -> torch.Tensor:
    return torch.from_numpy(patterns.astype(f"u{dtype.itemsize}").view(np.uint8)).view(dtype)


def nvidia(gpu: str, mode: Mode) -> Model | None:
    """Returns MMA-Sim's model of one mode of a simulated GPU, if it has one."""
    architecture = ARCHITECTURES[gpu]
    family, shape, *kind = mode.instruction.split(".")
    a, d = mode.source.replace("fp", "f"), mode.result.replace("fp", "f")
    make: Callable[[str, str], nv_ptx.MMA | nv_ptx.WGMMA]
    if family == "mma":
        name = ".".join([shape, *("kind::" + k for k in kind), d, a, a, d])
        make, names = nv_ptx.MMA, isa_mma.mma_shape_and_type
    elif family == "wgmma":
        name = ".".join([shape, d, a, a])
        make, names = nv_ptx.WGMMA, isa_wgmma.wgmma_shape_and_type
    else:
        return None
    return Model(mode, make(architecture, name)) if name in names.get(architecture, []) else None


def amd_models(architecture: str) -> tuple[list[Model], dict[str, str]]:
    """Returns the models of an AMD architecture, and why each other instruction cannot be probed."""
    formats = {torch.float16: "fp16", torch.bfloat16: "bf16", torch.float32: "tf32"} | dict(zip(OCP, ["e4m3", "e5m2"]))
    models, left_out = [], {}
    for suffix in isa_mfma.arch_mfma_suffix[architecture]:
        try:
            op = amd.MFMA(architecture, suffix)
            if op.a_type != op.b_type:
                raise CannotRun("a and b have different formats, and a mode of tcprobe has one for both")
            name = "mfma." + suffix + (".ocp" if op.a_type in OCP else "")
            models.append(Model(Mode(name, formats[op.a_type], "fp32", op.k), op))
        except CannotRun as reason:
            left_out["mfma." + suffix] = str(reason)
    return models, left_out


def serve(architecture: str) -> None:
    """Speaks the protocol of exec: units for an AMD architecture."""
    models, _ = amd_models(architecture)
    modes = [{"instruction": m.instruction, "in": m.source, "out": m.result, "k": m.k} for m in (x.mode for x in models)]
    print(json.dumps({"name": "MMA-Sim " + architecture, "simulated": True, "modes": modes}), flush=True)
    for line in sys.stdin:
        request = json.loads(line)
        d = models[request["mode"]].dot(*(np.array(request[key], dtype=np.uint64) for key in "abc"))
        print(json.dumps({"d": d.tolist()}), flush=True)
