import operator
import subprocess
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pytest

import tcprobe


def chain(a: Any, b: Any, c: Any) -> Any:
    for p in range(a.shape[1]):
        c = c + np.outer(a[:, p].astype("f4"), b[p].astype("f4"))
    return c


def test_a_chain_of_additions_and_its_saved_twin(tmp_path: Path) -> None:
    verdict = tcprobe.probe(chain, k=4, tile=32, verify=2000, output=tmp_path / "chain.json")
    assert (verdict.status, verdict.features["block_size"], verdict.features["block_rounding"]) == ("verified", 1, "nearest_even")
    assert "whole library call" in " ".join(str(verdict).split())
    a = np.random.default_rng(1).standard_normal((20, 20)).astype("f2")
    assert tcprobe.matmul(a, a, device=f"twin:{tmp_path / 'chain.json'}").tobytes() == chain(a, a, np.float32(0)).tobytes()


def test_a_partial_twin_never_runs_without_a_warning(tmp_path: Path) -> None:
    def no_nan(a: Any, b: Any, c: Any) -> Any:
        for x, y in zip(a.T.astype("f4"), b.astype("f4"), strict=True):
            c = c + np.where(np.outer(x == 0, np.isinf(y)) | np.outer(np.isinf(x), y == 0), np.float32(0), np.outer(x, y))
        return c

    verdict = tcprobe.probe(no_nan, k=2, tile=32, verify=2000, output=tmp_path / "odd.json")
    assert (verdict.status, verdict.features) == ("unexplained", {})
    one, device = np.ones(1, "f2"), f"twin:{tmp_path / 'odd.json'}"
    with pytest.warns(tcprobe.TcprobeWarning, match=f"only partial.*{verdict.mode['partial']['holds_for']}"):
        assert tcprobe.matmul(one, one, device=device) == 1
    command = [sys.executable, "-m", "tcprobe", "dot", "-", "--device", device]
    done = subprocess.run(command, input=b"a1,b1,c\n1,1,1\n", capture_output=True, check=True)
    assert b"only partial" in done.stdout
    assert done.stderr.startswith(b"tcprobe: warning: this twin is only partial")


def test_a_simulated_gpu_is_found_again() -> None:
    verdict = tcprobe.probe(
        lambda a, b, c: tcprobe.matmul(a, b, c, instruction="wmma"), "bf16", k=16, tile=512, verify=1000, simulated=True
    )
    assert verdict.status == "verified"
    assert (verdict.features["block_size"], verdict.features["extra_alignment_bits"]) == (8, 1)
    assert verdict.report["devices"][0]["simulated"]


def test_no_c_is_added_for_a_function_without_one() -> None:
    verdict = tcprobe.probe(lambda a, b: tcprobe.matmul(a, b, device="sim:v100", instruction="wmma"), k=16, tile=32, verify=1000)
    assert verdict.status == "verified"
    assert (verdict.features["block_size"], verdict.features["block_rounding"]) == (4, "toward_zero")
    assert "added c" not in str(verdict.notes)
    assert verdict.plan.startswith("chain, ")


def test_a_function_of_tensors(torch: ModuleType) -> None:
    def product(a: Any, b: Any, c: Any) -> Any:
        assert a.dtype == torch.float16
        return (c.double() + a.double() * b.double()).float()

    assert tcprobe.probe(product, "fp16", k=1, tile=32, tensors=True, verify=500).status == "verified"


@pytest.mark.parametrize(
    ("function", "options", "error", "message"),
    [
        (lambda a, b: 1 / 0, {}, ZeroDivisionError, "division"),
        (lambda a, b: a, {}, tcprobe.Error, r"returned the shape \(128, 32\)"),
        (np.matmul, {}, tcprobe.Error, 'returned float16.*out_format="fp16"'),
        (operator.matmul, {"k": 70000}, tcprobe.Error, "k at most 65536"),
        (operator.matmul, {"shape": (1, 2)}, tcprobe.Error, "three whole numbers"),
        (operator.matmul, {"shape": (1 << 15, 1, 1 << 15)}, tcprobe.Error, r"at most 2\^28 elements"),
        (operator.matmul, {"in_format": "nvfp4"}, tcprobe.Error, "no scales"),
        (operator.matmul, {"output": "no/such/folder"}, tcprobe.Error, "a folder that exists"),
        ("sim:a100", {}, TypeError, "needs a function"),
    ],
)
def test_errors_are_exceptions(function: Any, options: dict[str, Any], error: type[Exception], message: str) -> None:
    with pytest.raises(error, match=message):
        tcprobe.probe(function, **options)
