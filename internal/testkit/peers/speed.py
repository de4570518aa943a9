"""Measures "tcprobe gemm" beside NumPy and MMA-Sim in one run, on Linux. Exits 1 if it misses a target."""

import os

# These would hold OpenBLAS to a slower kernel than the one that it picks for this CPU.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)

import argparse
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_info

import simulator
from command import build, print_table

# A child's peak memory starts from its parent's, so a small process starts and measures it.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""

MODE = simulator.Mode("mma.m16n8k16", "fp16", "fp32", 16)


class Product:
    """Normally distributed matrices in files, and the ways to multiply them."""

    def __init__(self, program: Path, m: int, k: int, n: int) -> None:
        self.program, self.name = program, f"{m}×{k}×{n}"
        self.a, self.b, self.d = (program.with_name(x + ".npy") for x in "abd")
        rng = np.random.default_rng(1)
        for path, shape in (self.a, (m, k)), (self.b, (k, n)):
            np.save(path, rng.standard_normal(shape, dtype=np.float32).astype(np.float16))
        self.size = 2 * (m * k + k * n) + 4 * m * n
        self.peak = 0

    def tcprobe(self, godebug: str = "") -> float:
        """Times the whole process, which reads the files, and writes and syncs its own."""
        self.d.unlink(missing_ok=True)
        mode = ["--device", "sim:a100", "--in", MODE.source, "--out", MODE.result, "--instruction", MODE.instruction]
        command = [sys.executable, "-S", "-c", LAUNCHER, self.program, "gemm", *mode, self.a, self.b, "-o", self.d]
        seconds, peak = subprocess.check_output(command, env=os.environ | {"GODEBUG": godebug}).split()
        self.peak = max(self.peak, int(peak))
        return float(seconds)

    def numpy(self) -> float:
        """Times loading float32 files, the product and saving it, but not Python's start."""
        a, b, d = (path.with_suffix(".float32.npy") for path in (self.a, self.b, self.d))
        if not a.exists():
            np.save(a, np.load(self.a).astype(np.float32))
            np.save(b, np.load(self.b).astype(np.float32))
        d.unlink(missing_ok=True)
        return timed(lambda: np.save(d, np.load(a) @ np.load(b)))[0]

    def mmasim(self, rows: int, first: int | None = None) -> tuple[float, np.ndarray]:
        """Times MMA-Sim's arithmetic alone, on that many rows at a time, for all rows or the first few."""
        a, b = torch.from_numpy(np.load(self.a)[:first]), torch.from_numpy(np.load(self.b))
        operation = simulator.nvidia("a100", MODE).operation
        return timed(lambda: torch.cat([operation(x, b, torch.zeros(len(x), b.shape[1])) for x in a.split(rows)]).numpy())

    def memory_row(self) -> list[str]:
        ratio = self.peak / self.size
        sizes = f"{self.peak / 1e6:.0f} MB", f"{self.size / 1e6:.0f} MB of files"
        return [f"Peak memory, {self.name}", *sizes, f"{ratio:.2f}×", "at most 3×", verdict(ratio <= 3)]


def timed(work: Callable[[], np.ndarray | None]) -> tuple[float, np.ndarray | None]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def verdict(met: bool) -> str:
    return "yes" if met else "NO"


def describe_machine() -> None:
    cpu = Path("/proc/cpuinfo").read_text()
    name = re.search(r"model name\s*: (.*)", cpu)
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    kernels = "AVX-512" if "avx512dq" in cpu else "AVX2" if "avx2" in cpu else "no AVX2"
    print(f"{name[1] if name else 'Unknown CPU'}, {len(os.sched_getaffinity(0))} cores, {kernels}, load {os.getloadavg()[0]:.1f}")
    print(f"NumPy {np.__version__} on {blas['internal_api']} ({blas.get('architecture')}, {blas['num_threads']} threads)")
    print(f"MMA-Sim {version('mmasim')} on PyTorch {torch.__version__} ({torch.get_num_threads()} threads)\n", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=3072, help="of the square product (default %(default)s)")
    parser.add_argument("--runs", type=int, default=3, help="of which the quickest counts (default %(default)s)")
    options = parser.parse_args()
    n, runs = options.size, range(options.runs)
    describe_machine()
    rows = [["A100 fp16→fp32", "tcprobe gemm", "Peer", "Ratio", "Target", "Met"]]
    with tempfile.TemporaryDirectory() as folder:
        program = build(Path(folder))

        square = Product(program, n, n, n)
        turns = [(square.numpy(), square.tcprobe(), square.tcprobe("cpu.avx512f=off")) for _ in runs]
        theirs, *ours = map(min, zip(*turns))
        for label, seconds in zip(["", ", without AVX-512"], ours):
            times, ratio = (f"{seconds:.2f} s", f"NumPy float32 {theirs:.2f} s"), seconds / theirs
            rows.append([f"Time, {square.name}{label}", *times, f"{ratio:.1f}×", "at most 12×", verdict(ratio <= 12)])
        rows.append(square.memory_row())

        tall = Product(program, 13 * n, n, n)  # whose files are ten times as large
        tall.tcprobe()
        rows.append(tall.memory_row())

        small = Product(program, n // 3, n // 3, n // 3)
        ours = min(small.tcprobe() for _ in runs)
        best = min((16, 32, 64, 128), key=lambda height: small.mmasim(height, first=128)[0])
        theirs, d = small.mmasim(best)
        different = np.count_nonzero(d.view(np.uint32) != np.load(small.d).view(np.uint32))
        times, ratio = (f"{ours:.3f} s", f"MMA-Sim {theirs:.1f} s"), theirs / ours
        rows.append([f"Time, {small.name}", *times, f"{ratio:.0f}× faster", "at least 100×", verdict(ratio >= 100)])
        rows.append([f"Bits, {small.name}", f"{d.size:,} elements", "MMA-Sim", f"{different} differ", "identical", verdict(different == 0)])
    print_table(rows)
    return 0 if all(row[-1] == "yes" for row in rows[1:]) else 1


if __name__ == "__main__":
    sys.exit(main())
