"""Times tcprobe.matmul beside the command at 2048³, in turns. Exits 1 if it adds more than 10%."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import tcprobe

TARGET = 1.1


def measure(work: Callable[[], object]) -> tuple[float, float]:
    """Returns the time on the clock, and on the processors."""
    clock, used = time.perf_counter(), sum(os.times()[:4])
    work()
    return time.perf_counter() - clock, sum(os.times()[:4]) - used


def main(folder: str) -> int:
    a, b = np.random.default_rng(1).standard_normal((2, 2048, 2048)).astype("f2")
    np.save(Path(folder, "A"), a)
    np.save(Path(folder, "B"), b)
    program = Path(tcprobe.__file__).parent / "bin" / "tcprobe"
    command = [str(program), "gemm", "--device=sim:a100", "--in=fp16", "--out=fp32", "A.npy", "B.npy", "-oD.npy"]
    works: dict[str, Callable[[], object]] = {
        "the command": lambda: subprocess.check_output(command, cwd=folder),
        "matmul": lambda: tcprobe.matmul(a, b),
        "matmul at 16³": lambda: tcprobe.matmul(a[:16, :16], b[:16, :16]),
    }
    medians = np.median([[measure(work) for work in works.values()] for _ in range(5)], axis=0)
    for name, (clock, used) in zip(works, medians, strict=True):
        print(f"{name:14} {clock:7.3f} s, {used:6.2f} s of CPU")
    clock, used = medians[1] / medians[0]
    print(f"ratio          {clock:7.2f}    {used:6.2f}; the target is at most {TARGET}")
    return int(clock > TARGET)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(scratch))
