"""Measures "tcprobe gemm", "dot" and "bench" beside NumPy and MMA-Sim in one run, on Linux. Exits 1 if it misses a target."""

import os

# These would hold OpenBLAS to a slower kernel than the one that it picks for this CPU.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from command import build, print_table

# A child's peak memory starts from its parent's, so a small process starts and measures it.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024)
"""

# A device, an instruction, the inputs, and the most that it may take in times NumPy.
TWINS = [
    ("a100", "mma", "fp16", 4),
    ("h100", "wgmma", "e4m3", 4.7),
    ("h100", "mma", "e4m3", 10),
    ("a100", "mma.m8n8k4", "fp16", 10),
    ("h100", "wgmma", "e4m3xe5m2", 10),
    ("b200", "tcgen05", "fp16", 10),
    ("b200", "tcgen05", "mxfp8", 10),
    ("b200", "tcgen05", "mxfp4", 10),
    ("rtx5090", "mma", "nvfp4", 10),
    ("a100", "mma.sp", "fp16", 10),
    ("r9700", "wmma", "fp16", 20),
    ("r9700", "wmma", "e4m3", 20),
    ("mi300x", "mfma", "fp16", 20),
    ("mi300x", "mfma", "bf16", 20),
    ("mi250x", "mfma", "fp16", 20),
    ("mi100", "mfma", "fp16", 20),
    ("mi100", "mfma", "bf16", 20),
    ("mi350x", "mfma", "e4m3", 20),
    ("mi350x", "mfma", "mxfp8", 20),
    ("mi350x", "mfma", "mxfp4", 20),
    ("r9700", "dot4", "e4m3", 20),
    ("w7900", "wmma", "fp16", 25),
]
# The significant bits and the last place of the values drawn for each input, so that none needs rounding.
GRIDS = {"fp16": (11, -24), "bf16": (8, -24), "e4m3": (4, -9), "e4m3xe5m2": (3, -9), "mxfp8": (4, -9), "mxfp4": (2, -1), "nvfp4": (2, -1)}
SCALE_BLOCKS = {"mxfp8": 32, "mxfp4": 32, "nvfp4": 16}

Spoil = Callable[[np.random.Generator, np.ndarray], np.ndarray]
DATA: list[tuple[str, str, Spoil]] = [
    ("90% zeros", "fp16", lambda rng, x: x * (rng.random(x.shape) < 0.1)),
    ("all fp16 exponents", "fp16", lambda rng, x: x * 2.0 ** rng.integers(-22, 13, x.shape)),
    ("bf16, 2^±20", "bf16", lambda rng, x: x * 2.0 ** rng.integers(-20, 21, x.shape)),
    ("bf16, 2^±60", "bf16", lambda rng, x: x * 2.0 ** rng.integers(-60, 61, x.shape)),
    ("a NaN in a million", "fp16", lambda rng, x: np.where(rng.random(x.shape) < 1e-6, np.nan, x)),
]


class Bench:
    def __init__(self, program: Path, runs: int, cpu: bool) -> None:
        self.program, self.runs, self.cpu = program, range(runs), cpu
        self.a, self.b, self.d = (program.with_name(x + ".npy") for x in "abd")
        self.rows = [["Work", "tcprobe", "Peer", "Ratio", "Target", "Met"]]
        self.peak = 0

    def tcprobe(self, *arguments: str | Path) -> float:
        """Times the whole process, which reads the files, and writes and syncs its own."""
        self.d.unlink(missing_ok=True)
        wall, cpu, peak = subprocess.check_output([sys.executable, "-S", "-c", LAUNCHER, self.program, *arguments]).split()
        self.peak = int(peak)
        return float(cpu if self.cpu else wall)

    def timed(self, work: Callable[[], object]) -> float:
        """Times a peer, without Python's start."""
        clock = time.process_time if self.cpu else time.perf_counter
        self.d.unlink(missing_ok=True)
        start = clock()
        work()
        seconds = clock() - start
        time.sleep(0.3)  # until OpenBLAS's threads stop spinning
        return seconds

    def add(self, work: str, ours: str, theirs: str, ratio: float, target: float | None) -> None:
        goal = ["", ""] if target is None else [f"at most {target:g}", "yes" if ratio <= target else "NO"]
        self.rows.append([work, ours, theirs, f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}", *goal])
        print(*self.rows[-1], sep="; ", file=sys.stderr)

    def race(self, work: str, peer: str, theirs: Callable[[], object], arguments: list[str | Path], target: float | None) -> None:
        slow, ours = map(min, zip(*[(self.timed(theirs), self.tcprobe(*arguments)) for _ in self.runs]))
        self.add(work, f"{ours:.3f} s", f"{peer} {slow:.3f} s", ours / slow, target)

    def files(self, twin: tuple, m: int, k: int, n: int, spoil: Spoil = lambda _, x: x) -> list[str | Path]:
        """Saves normally distributed matrices, and returns the command that multiplies them."""
        device, instruction, source, _ = twin
        rng, (bits, last) = np.random.default_rng(1), GRIDS[source]
        for path, shape in (self.a, (m, k)), (self.b, (k, n)):
            x = spoil(rng, rng.standard_normal(shape, dtype=np.float32).clip(-5, 5))
            place = np.maximum(np.frexp(x)[1] - bits, -120 if source == "bf16" else last)
            x = np.ldexp(np.rint(np.ldexp(x, -place)), place)
            if path == self.a and instruction == "mma.sp":
                x[:, 1::2] = 0
            np.save(path, x.astype(np.float32 if source == "bf16" else np.float16))
        arguments = ["gemm", "--device", "sim:" + device, "--instruction", instruction, "--in", source, "--out", "fp32"]
        if block := SCALE_BLOCKS.get(source):
            for side, shape in ("a", (m, k // block)), ("b", (k // block, n)):
                path = self.a.with_name(f"scale-{side}.npy")
                np.save(path, (2.0 ** rng.integers(-4, 2, shape)).astype(np.float32))
                arguments += [f"--scale-{side}", path]
        return [*arguments, self.a, self.b, "-o", self.d]

    def numpy(self) -> None:
        a, b = (np.load(path).astype(np.float32, copy=False) for path in (self.a, self.b))
        np.save(self.d, a @ b)

    def twins(self, n: int) -> None:
        for twin in TWINS:
            self.race("sim:{} {} {}".format(*twin), "NumPy", self.numpy, self.files(twin, n, n, n), twin[-1])

    def data(self, n: int) -> None:
        for device, instruction in ("a100", "mma"), ("w7900", "wmma"):
            for name, source, spoil in DATA:
                self.race(f"sim:{device}, {name}", "NumPy", self.numpy, self.files((device, instruction, source, 0), n, n, n, spoil), None)
        for shape in (n - 1, n + 1, n + 3), (1, 2 * n, 2 * n), (2 * n, 2 * n, 1), (16, 2 * n, 2 * n), (2 * n, 16, 2 * n), (64, 64 * n, 64):
            self.race("sim:a100, {}×{}×{}".format(*shape), "NumPy", self.numpy, self.files(TWINS[0], *shape), None)

    def memory(self, n: int) -> None:
        for m in n, 13 * n:  # whose files are ten times as large
            self.tcprobe(*self.files(TWINS[0], m, n, n))
            size = sum(path.stat().st_size for path in (self.a, self.b, self.d))
            self.add(f"Peak memory, {m}×{n}×{n}", f"{self.peak / 1e6:.0f} MB", f"{size / 1e6:.0f} MB of files", self.peak / size, 3)

    def dot(self, _: int) -> None:
        path, values = self.a.with_name("rows.csv"), np.random.default_rng(1).standard_normal((100_000, 33))
        header = ",".join([f"{x}{i + 1}" for x in "ab" for i in range(16)] + ["c"])
        arguments = ["dot", "--device", "sim:a100", "--in", "fp16", "--out", "fp32", path]
        for form, kind in ("%.18e", np.float64), ("%.17g", np.float16), ("%g", np.float64), ("%.3f", np.float64):
            np.savetxt(path, values.astype(kind), form, ",", header=header, comments="")
            self.race(f"dot, {form} of {kind.__name__}", "loadtxt", lambda: np.loadtxt(path, delimiter=",", skiprows=1), arguments, 1)
        self.add("dot, peak memory", f"{self.peak / 1e6:.0f} MB", "100 MB", self.peak / 100e6, 1)

    def bench(self, n: int) -> None:
        """Compares the CPU's fp32 figure with the best that NumPy's BLAS reaches, both on all cores and by the wall clock."""
        a, b, d = np.random.default_rng(1).standard_normal((3, 2 * n, 2 * n), dtype=np.float32)
        ours = theirs = 0.0
        for _ in self.runs:
            start = time.perf_counter()
            np.matmul(a, b, out=d)
            theirs = max(theirs, 2 * len(a) ** 3 / (time.perf_counter() - start))
            time.sleep(0.3)  # until OpenBLAS's threads stop spinning
            report = json.loads(subprocess.check_output([self.program, "bench", "--device", "cpu", "--in", "fp32", "--format", "json"]))
            ours = max(ours, report["devices"][0]["benchmarks"][0]["flops"])
        self.add("bench, cpu fp32", f"{ours / 1e9:.1f} GFLOP/s", f"NumPy {theirs / 1e9:.1f} GFLOP/s", theirs / ours, 1 / 0.8)

    def mmasim(self, n: int) -> None:
        """Times MMA-Sim's arithmetic alone, on as many rows at a time as suits it best."""
        import torch

        import simulator

        arguments = self.files(TWINS[0], n // 2, n // 2, n // 2)
        a, b = torch.from_numpy(np.load(self.a)), torch.from_numpy(np.load(self.b))
        operation, results = simulator.nvidia("a100", simulator.Mode("mma.m16n8k16", "fp16", "fp32", 16)).operation, []

        def multiply(rows: torch.Tensor, height: int) -> None:
            results.append(torch.cat([operation(x, b, torch.zeros(len(x), b.shape[1])) for x in rows.split(height)]).numpy())

        best = min((16, 32, 64, 128), key=lambda height: self.timed(lambda: multiply(a[:128], height)))
        theirs, ours = self.timed(lambda: multiply(a, best)), min(self.tcprobe(*arguments) for _ in self.runs)
        self.add(f"sim:a100, {n // 2}³", f"{ours:.3f} s", f"MMA-Sim {theirs:.1f} s", ours / theirs, 0.01)
        different = np.count_nonzero(results[-1].view(np.uint32) != np.load(self.d).view(np.uint32))
        self.add("The same, bits", f"{results[-1].size:,} elements", f"{different} differ", different, 0)


def describe_machine() -> None:
    cpu = Path("/proc/cpuinfo").read_text()
    name = re.search(r"model name\s*: (.*)", cpu)
    kernels = "AVX-512" if "avx512dq" in cpu else "AVX2" if "avx2" in cpu else "no AVX2"
    print(f"{name[1] if name else 'Unknown CPU'}, {len(os.sched_getaffinity(0))} cores, {kernels}, load {os.getloadavg()[0]:.1f}")
    print(f"NumPy {np.__version__} on {np.show_config('dicts')['Build Dependencies']['blas']['name']}\n", flush=True)


def main() -> int:
    parts = ["twins", "data", "memory", "dot", "bench", "mmasim"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append", help="all but mmasim need only NumPy")
    parser.add_argument("--size", type=int, default=2048, help="of the square product (default %(default)s)")
    parser.add_argument("--runs", type=int, default=3, help="of which the quickest counts (default %(default)s)")
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine; also set OPENBLAS_NUM_THREADS=1")
    options = parser.parse_args()
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(build(Path(folder)), options.runs, options.cpu_time)
        for part in options.only or parts:
            getattr(bench, part)(options.size)
    print_table(bench.rows)
    return 1 if any(row[-1] == "NO" for row in bench.rows) else 0


if __name__ == "__main__":
    sys.exit(main())
