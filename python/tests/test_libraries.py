"""Real libraries as black boxes. The tests assume nothing of their plans, which depend on the processor."""

import importlib
import io
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import ml_dtypes
import numpy as np
import pytest

import tcprobe


def reproduces(
    function: Callable[..., Any], formats: str, shape: tuple[int, int, int], make: Any, path: Path, **options: Any
) -> Any:
    """Probes a call, and then holds its saved twin to it on fresh data."""
    verdict = tcprobe.probe(function, *formats.split(), shape=shape, output=path / "call.json", verify=5000, **options)
    assert verdict.status == "verified", verdict
    (m, k, n), r = shape, np.random.default_rng()
    for draw in r.standard_normal, r.random:
        a, b = make(draw((m, k))), make(draw((k, n)))
        ours, theirs = tcprobe.matmul(a, b, device=f"twin:{path / 'call.json'}"), function(a, b)
        assert ours.dtype == theirs.dtype
        assert (ours == theirs).all(), verdict
    return verdict


@pytest.mark.parametrize("shape", [(64, 1000, 64), (32, 4096, 32), (1, 1000, 64), (37, 1001, 53)])
@pytest.mark.parametrize(("name", "dtype"), [("fp32", "f4"), ("fp64", "f8")])
def test_numpy(name: str, dtype: str, shape: tuple[int, int, int], tmp_path: Path) -> None:
    verdict = reproduces(np.matmul, f"{name} {name}", shape, lambda x: x.astype(dtype), tmp_path)
    assert verdict.features.get("block_size", 1) == 1
    assert f"shape={shape}" in verdict.plan


@pytest.mark.parametrize(("name", "dtype"), [("fp32", "float32"), ("bf16", "bfloat16")])
def test_pytorch(torch: ModuleType, name: str, dtype: str, tmp_path: Path) -> None:
    def make(x: Any) -> Any:
        return torch.tensor(x).to(getattr(torch, dtype))

    reproduces(torch.matmul, f"{name} {name}", (48, 1100, 48), make, tmp_path, tensors=True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("card", "fast", "split", "out", "plan"),
    [
        ("hopper", False, 1, "bf16", "runs(128), alpha=0.375, cast=bf16"),
        ("hopper", True, (2, "contiguous"), "fp32", "runs(256), alpha=0.375"),
        ("ada", True, 1, "fp32", "chain, alpha=0.375"),
        ("ada", False, (2, "serial"), "bf16", "stripes(2, width=64, each=runs(128)), alpha=0.375, cast=bf16"),
    ],
)
def test_mmaemu(torch: ModuleType, card: str, fast: bool, split: Any, out: str, plan: str, tmp_path: Path) -> None:
    mmaemu = importlib.import_module("mmaemu") if os.environ.get("TCPROBE_CI") else pytest.importorskip("mmaemu")
    options = {
        "out_dtype": {"bf16": torch.bfloat16, "fp32": torch.float32}[out],
        "use_fast_accum": fast,
        "profile": card,
        "splitk": split,
    }

    def scaled(a: Any, b: Any) -> Any:
        return mmaemu.scaled_mm(a, b.t().contiguous().t(), torch.tensor(0.5), torch.tensor(0.75), **options)

    def make(x: Any) -> Any:
        return torch.tensor(x).float().to(torch.float8_e4m3fn)

    verdict = reproduces(scaled, f"e4m3 {out}", (32, 512, 32), make, tmp_path, tensors=True, simulated=True)
    assert verdict.plan.startswith(plan + ", ")
    assert (verdict.features["block_size"], verdict.features["extra_alignment_bits"]) == ({"hopper": 32, "ada": 16}[card], -10)


def simulated(device: str, plan: str) -> Callable[..., Any]:
    return lambda a, b: tcprobe.matmul(a, b, device=device, instruction="library", plan=plan)


@pytest.mark.filterwarnings("ignore:D.* overflowed bf16")  # the probes ask for that
def test_a_16_bit_output_needs_no_shape() -> None:
    verdict = tcprobe.probe(simulated("sim:a100", "cast=bf16"), "bf16", "bf16", k=32, tile=16, verify=5000)
    assert (verdict.status, verdict.features["block_size"], verdict.features["extra_alignment_bits"]) == ("verified", 8, 1)
    assert verdict.summary.endswith("in one chain; the result is rounded to bf16")


def test_saved_calls_warn_at_another_shape_and_say_how_they_differ(tmp_path: Path) -> None:
    calls = {
        "x": ("sim:a100", "runs(64)"),
        "same": ("sim:rtx4090", "runs(64)"),
        "plan": ("sim:a100", "runs(96)"),
        "unit": ("sim:h100", "runs(64)"),
    }
    for name, call in calls.items():
        tcprobe.probe(simulated(*call), "bf16", shape=(16, 192, 16), verify=1000, output=tmp_path / name)
    ones = np.ones((4, 4), ml_dtypes.bfloat16)
    with pytest.warns(tcprobe.TcprobeWarning, match="16.192.16.*may choose"):
        assert (tcprobe.matmul(ones, ones, device=f"twin:{tmp_path / 'x'}") == 4).all()
    for name, want in {
        "same": "give the same bits",
        "plan": "the plan differs, and no",
        "unit": "the instruction differs, and no",
    }.items():
        command = [sys.executable, "-m", "tcprobe", "diff", f"twin:{tmp_path / 'x'}", f"twin:{tmp_path / name}"]
        assert want in " ".join(subprocess.run(command, capture_output=True, check=False).stdout.decode().lower().split())


def test_atomic_additions_are_reported_with_progress_on_a_terminal(monkeypatch: pytest.MonkeyPatch) -> None:
    class Terminal(io.StringIO):
        def isatty(self) -> bool:
            return True

    def atomic(a: Any, b: Any) -> Any:
        return sum(a[:, i : i + 16] @ b[i : i + 16] for i in r.permutation(range(0, 256, 16)))

    r, terminal = np.random.default_rng(1), Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    verdict = tcprobe.probe(atomic, "fp32", "fp32", shape=(8, 256, 8))
    assert (verdict.status, verdict.plan, verdict.features) == ("unstable", None, {})
    assert "does not repeat itself" in " ".join(str(verdict).split())
    assert terminal.getvalue().startswith("\rtcprobe: ")
