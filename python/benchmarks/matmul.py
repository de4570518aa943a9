"""Times tcprobe.matmul against NumPy's float32 product in one process, beside MMA-Sim and mmaemu if they are installed.

It runs on Linux, and exits 1 if it misses a target. --one-core counts processor time, which a busy machine disturbs less.
"""

import functools
import importlib
import importlib.util
import os
import sys
import time
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.pop("OPENBLAS_CORETYPE", None)  # which would hold OpenBLAS to a slower kernel
os.environ["OPENBLAS_THREAD_TIMEOUT"] = "18"  # so that its idle threads soon leave the cores to us
clock = time.perf_counter
if "--one-core" in sys.argv:
    os.environ |= {"GOMAXPROCS": "1", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    clock = time.process_time

import ml_dtypes
import numpy as np

import tcprobe

SHAPES = [(1, 2048, 2048), (8, 2048, 2048), (128, 576, 1536)]
PLANS = [
    "cast=bf16",
    "runs(128), c=last",
    "split(4, tile=64, sum=bf16), cast=bf16",
    "split(4, tile=64, store=bf16), cast=bf16",
    "split(2, tile=64, each=stripes(2, width=32), sum=bf16), cast=bf16",
    "stripes(3, width=64, each=runs(128), join=(2 0 1)), c=last, alpha=0.3, cast=bf16",
]
rng = np.random.default_rng(1)
missed: list[str] = []


def best(*works: Callable[[], object], rounds: int = 20, seconds: float = 0.02) -> list[float]:
    """Returns the shortest time of each, in turns, since that is the least disturbed."""
    times = [float("inf")] * len(works)
    for _ in range(rounds):
        for i, work in enumerate(works):
            end = clock() + seconds
            while (start := clock()) < end:
                work()
                times[i] = min(times[i], clock() - start)
    return times


def show(name: str, figure: float, target: float, more: str = "") -> None:
    print(f"{name:30} {figure:8.3g}  (target {target:g})  {more}", flush=True)
    if figure > target:
        missed.append(name)


def operands(m: int, k: int, n: int, dtype: Any = ml_dtypes.bfloat16) -> tuple[Any, Any]:
    return rng.standard_normal((m, k), "f4").astype(dtype), rng.standard_normal((n, k), "f4").astype(dtype)


def tensor(x: Any) -> Any:
    torch = importlib.import_module("torch")
    return torch.from_numpy(x.view(f"i{x.itemsize}")).view(getattr(torch, x.dtype.name))


def mmasim(a: Any, b: Any) -> Any:
    """Chains its A100's instruction, each time for all elements at once."""
    # Its own module of this name would compile C++, which these formats do not need.
    sys.modules["mmasim.arithmetic.fma"] = types.SimpleNamespace(MMA_FMA=None)  # type: ignore[assignment]
    mma = importlib.import_module("mmasim.nv_ptx").MMA("Ampere", "m16n8k16.f32.bf16.bf16.f32")
    x, y, d = tensor(a), tensor(b), tensor(np.zeros(len(a) * len(b), "f4"))
    for k in range(0, a.shape[1], 16):
        d = mma.dpa(x[:, k : k + 16].repeat_interleave(len(b), 0), y[:, k : k + 16].repeat(len(a), 1), d)
    return d.reshape(len(a), len(b)).numpy()


def mmaemu(a: Any, b: Any) -> Any:
    return importlib.import_module("mmaemu").accumulate(tensor(a), tensor(b), use_fast_accum=True, splitk=1).numpy()


def peers() -> None:
    for peer, dtype, device in (mmasim, ml_dtypes.bfloat16, "sim:a100"), (mmaemu, ml_dtypes.float8_e4m3fn, "sim:h100"):
        if not importlib.util.find_spec(peer.__name__):
            print(f"{peer.__name__} is not installed")
            continue
        for shape in [(16, 32, 16), *SHAPES]:
            a, b = operands(*shape, dtype)
            ours = functools.partial(tcprobe.matmul, a, b, device=device, instruction="library", transpose_b=True)
            same = "the same bits" if peer(a, b).tobytes() == ours().tobytes() else "OTHER BITS"
            works = functools.partial(peer, a, b), ours, functools.partial(np.matmul, a.astype("f4"), b.astype("f4").T)
            theirs, mine, plain = best(*works, rounds=1)
            print(f"{peer.__name__} {shape!s:18} {theirs / plain:6.0f} times NumPy, {theirs / mine:4.0f} times ours, with {same}")


def peak_memory() -> int:
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) << 10


def memory() -> None:
    """Runs first, since the peak never falls."""
    before = peak_memory()
    a, b = np.full((2, 4096, 4096), 1.5, "f4")
    d = tcprobe.matmul(a, b, in_format="bf16", chunk=512)
    show("memory / operands", (peak_memory() - before) / (a.nbytes + b.nbytes + d.nbytes), 3, "float32 rounded to bf16, at 4096³")


def main() -> int:
    memory()
    a, b = operands(16, 16, 16)
    show("a call at 16³, in ms", 1e3 * best(functools.partial(tcprobe.matmul, a, b, transpose_b=True))[0], 0.1)
    for shape in SHAPES:
        a, b = operands(*shape)
        ours = functools.partial(tcprobe.matmul, a, b, transpose_b=True)
        mine, plain = best(ours, functools.partial(np.matmul, a.astype("f4"), b.astype("f4").T))
        show(f"{shape} / NumPy", mine / plain, 5, f"{1e3 * mine:.2f} ms")
    for shape in (1, 2048, 2048), (512, 2048, 512):
        a, b = operands(*shape)
        none, *times = best(*(functools.partial(tcprobe.matmul, a, b, transpose_b=True, plan=p) for p in [None, *PLANS]))
        for plan, planned in zip(PLANS, times, strict=True):
            show(f"{shape} plan / none", planned / none, 1.3, plan)
    if "--no-peers" not in sys.argv:
        peers()
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
