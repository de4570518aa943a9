"""Times SmolLM2-135M in bf16 on sim:a100 against plain PyTorch in float32. It needs transformers, and downloads the model.

It exits 1 if it misses a target. --one-core counts processor time, which a busy machine disturbs less.
"""

import contextlib
import os
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

clock = time.perf_counter
if "--one-core" in sys.argv:
    os.environ |= {"GOMAXPROCS": "1", "OMP_NUM_THREADS": "1"}
    clock = time.process_time

import torch
from transformers import AutoModelForCausalLM

import tcprobe.torch

NAME, ROUNDS = "HuggingFaceTB/SmolLM2-135M", 2


def timed(work: Callable[[Any], object], model: Any, context: contextlib.AbstractContextManager[object]) -> float:
    with torch.no_grad(), context:
        start = clock()
        work(model)
        return clock() - start


def main() -> int:
    warnings.filterwarnings("ignore", "bmm was left to PyTorch")  # the rotary embedding's, in float32 with k = 1
    plain, narrow = (AutoModelForCausalLM.from_pretrained(NAME, dtype=dtype) for dtype in (torch.float32, torch.bfloat16))
    tokens = torch.randint(plain.config.vocab_size, (1, 512), generator=torch.Generator().manual_seed(1))
    decoding = {"min_new_tokens": 32, "max_new_tokens": 32, "do_sample": False, "pad_token_id": 0}
    works: list[tuple[str, float, Callable[[Any], object]]] = [
        ("decoding 32 tokens", 4, lambda model: model.generate(tokens[:, :8], attention_mask=torch.ones(1, 8), **decoding)),
        ("one pass over 512 tokens", 5, lambda model: model(tokens)),
    ]
    emulation, missed = tcprobe.torch.emulate("sim:a100"), False
    for name, target, work in works:
        rounds = [(timed(work, plain, contextlib.nullcontext()), timed(work, narrow, emulation)) for _ in range(ROUNDS)]
        theirs, ours = map(min, zip(*rounds, strict=True))
        print(f"{name:25} {ours:5.2f} s against {theirs:5.2f} s: {ours / theirs:.2f} times (target {target})", flush=True)
        missed |= ours > target * theirs
    print(emulation)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
