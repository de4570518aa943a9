"""MMA-Sim's models, on bit patterns as tcprobe writes them, and as an external unit."""

import json
import sys
import types
from dataclasses import dataclass, replace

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
from mmasim.nv_ptx import isa_mma, isa_tcgen05mma, isa_wgmma  # noqa: E402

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

AMD_TWINS = {"CDNA1": "mi100", "CDNA2": "mi250x", "CDNA3": "mi300x"}
AMD_FORMATS = {
    torch.float16: "fp16",
    torch.bfloat16: "bf16",
    torch.float32: "tf32",
    torch.float8_e4m3fnuz: "e4m3fnuz",
    torch.float8_e5m2fnuz: "e5m2fnuz",
}


@dataclass(frozen=True)
class Mode:
    instruction: str
    source: str  # as --in takes it, such as "e4m3xe5m2"
    result: str
    k: int
    scale: str = ""
    scale_block: int = 0

    def __str__(self) -> str:
        return f"{self.instruction} {self.source}→{self.result}" + (f" {self.scale}/{self.scale_block}" if self.scale else "")

    def operands(self) -> tuple[str, str]:
        a, _, b = self.source.partition("x")
        return a, b or a


@dataclass(frozen=True)
class Model:
    mode: Mode
    operation: object

    def dot(self, a: np.ndarray, b: np.ndarray, c: np.ndarray, *scales: np.ndarray) -> np.ndarray:
        """Returns the pattern of each row's result."""
        op = self.operation
        a, b = (self._packed(x, name) for x, name in zip((a, b), self.mode.operands()))
        d = op.dpa(_tensor(a, op.a_type), _tensor(b, op.b_type), _tensor(c, op.c_type), *(_tensor(s, op.s_type) for s in scales))
        return d.contiguous().view(torch.uint8).numpy().view(f"u{d.itemsize}")

    def _packed(self, x: np.ndarray, name: str) -> np.ndarray:
        """PTX holds fp4 in bits 2 to 5 of a byte, or two to a byte in the kinds with k = 64."""
        if name != "e2m1":
            return x
        return x[:, ::2] << 4 | x[:, 1::2] if self.mode.k == 64 else x << 2


def _tensor(patterns: np.ndarray, dtype: torch.dtype) -> torch.Tensor:
    return torch.from_numpy(patterns.astype(f"u{dtype.itemsize}").view(np.uint8)).view(dtype)


def nvidia(gpu: str, mode: Mode) -> Model | None:
    """Returns MMA-Sim's model of one mode of a simulated GPU, if it has one."""
    architecture = ARCHITECTURES[gpu]
    family, shape, *kind = mode.instruction.split(".")
    a, b, d = (name.replace("fp", "f") for name in (*mode.operands(), mode.result))
    if family == "tcgen05" and not kind:
        kind = [{8: "tf32", 16: "f16", 32: "f8f6f4"}[mode.k]]
    parts = [shape, *("kind::" + k for k in kind), *([f"block{mode.scale_block}"] if mode.scale else []), d, a, b]
    name = ".".join(parts + [d] * (family == "mma") + [mode.scale] * bool(mode.scale))
    make, names = {
        ("mma", False): (nv_ptx.MMA, isa_mma.mma_shape_and_type),
        ("mma", True): (nv_ptx.MMABlockScale, isa_mma.mma_block_scale_shape_and_type),
        ("wgmma", False): (nv_ptx.WGMMA, isa_wgmma.wgmma_shape_and_type),
        ("tcgen05", False): (nv_ptx.TCGen05MMA, isa_tcgen05mma.tcgen05mma_shape_and_type),
        ("tcgen05", True): (nv_ptx.TCGen05MMABlockScale, isa_tcgen05mma.tcgen05mma_block_scale_shape_and_type),
    }.get((family, bool(mode.scale)), (None, {}))
    return Model(mode, make(architecture, name)) if name in names.get(architecture, []) else None


def in_catalogue(model: Model) -> Model:
    """Gives an AMD model the name that its instruction has in tcprobe's catalogue."""
    op = model.operation
    older = op.arch == "CDNA2" and op.a_type == torch.bfloat16 and not op.suffix.endswith("_1k")
    return Model(replace(model.mode, instruction=f"mfma.k{op.k}" + ".cdna1" * older), op)


def amd_models(architecture: str) -> tuple[list[Model], dict[str, str]]:
    """Returns the models of an AMD architecture, and why each other instruction cannot be probed."""
    models, left_out = [], {}
    for suffix in isa_mfma.arch_mfma_suffix[architecture]:
        try:
            op = amd.MFMA(architecture, suffix)
            source = "x".join(AMD_FORMATS[t] for t in dict.fromkeys((op.a_type, op.b_type)))
            models.append(Model(Mode("mfma." + suffix, source, "fp32", op.k), op))
        except CannotRun as reason:
            left_out["mfma." + suffix] = str(reason)
    return models, left_out


def serve(architecture: str) -> None:
    """Speaks the protocol of exec: units for an AMD architecture."""
    models, _ = amd_models(architecture)
    modes = [
        {"instruction": m.instruction, "out": m.result, "k": m.k} | dict(zip(["in", "in_b"], m.source.split("x")))
        for m in (x.mode for x in models)
    ]
    print(json.dumps({"name": "MMA-Sim " + architecture, "simulated": True, "modes": modes}), flush=True)
    for line in sys.stdin:
        request = json.loads(line)
        d = models[request["mode"]].dot(*(np.array(request[key], dtype=np.uint64) for key in "abc"))
        print(json.dumps({"d": d.tolist()}), flush=True)
