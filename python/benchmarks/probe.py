"""Times the search for the plan of NumPy's float32 product at 128 x 4096 x 128.

It runs on Linux, and exits 1 if it misses a target.
"""

import os
import resource
import sys
import time

import numpy as np

import tcprobe


def main() -> int:
    start, before = time.perf_counter(), sum(os.times()[:4])
    verdict = tcprobe.probe(np.matmul, "fp32", "fp32", shape=(128, 4096, 128))
    seconds, processor = time.perf_counter() - start, sum(os.times()[:4]) - before
    megabytes = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)) >> 10
    print(f"{verdict.status}: {verdict.summary}")
    print(f"{seconds:.1f} s (target 30), {processor:.1f} s of processor time, {megabytes} MB in both processes (target 1000)")
    return int(verdict.status != "verified" or seconds > 30 or megabytes > 1000)


if __name__ == "__main__":
    sys.exit(main())
