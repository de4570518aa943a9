"""Runs "tcprobe gemm" on files as the real libraries save them, and as transfers spoil them."""

import gzip
import subprocess
import sys
from pathlib import Path
from typing import Any

import ml_dtypes
import numpy as np
import pytest
import safetensors.numpy
from numpy.testing import assert_array_equal

X = np.arange(-6, 15).reshape(3, 7)  # 10 is a line feed


def gemm(folder: Path, in_format: str, spec: str) -> subprocess.CompletedProcess[str]:
    mode = ["--device=sim:rtx4090", f"--in={in_format}", "--out=fp32", "--instruction=mma", "--transpose-b"]
    command = [sys.executable, "-m", "tcprobe", "gemm", *mode, spec, spec, "-oD.safetensors"]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", check=False)


@pytest.mark.parametrize(
    ("in_format", "dtype"),
    [("bf16", ml_dtypes.bfloat16), ("e4m3", ml_dtypes.float8_e4m3fn), ("e5m2", ml_dtypes.float8_e5m2), ("fp16", "i8")],
)
def test_each_library_gives_the_same_product(tmp_path: Path, in_format: str, dtype: Any) -> None:
    x = X.astype(dtype)
    np.save(tmp_path / "x.npy", x)
    np.savez_compressed(tmp_path / "my données.npz", X, **{"dense/kernel:0": np.asfortranarray(x)})
    safetensors.numpy.save_file({"other": X, "x": x}, tmp_path / "X.SAFETENSORS", {"format": "np"})
    for spec in "x.npy", "my données.npz:dense/kernel:0", "X.SAFETENSORS:x":
        done = gemm(tmp_path, in_format, spec)
        assert (done.returncode, done.stderr) == (0, "")
        assert_array_equal(safetensors.numpy.load_file(tmp_path / "D.safetensors")["D"], x.astype("f4") @ x.astype("f4").T)


@pytest.mark.parametrize("name", ["x.npz", "x.safetensors"])
def test_a_spoilt_file_is_refused_with_the_cause(tmp_path: Path, name: str) -> None:
    np.savez(tmp_path / "x.npz", x=X)
    safetensors.numpy.save_file({"x": X}, tmp_path / "x.safetensors")
    whole = (tmp_path / name).read_bytes()
    for spoilt, remedy in [
        (whole.replace(b"\n", b"\r\n"), "as binary"),
        (whole.decode("latin-1").encode("utf-16"), "as binary"),
        (whole[:-9], "again"),
        (gzip.compress(whole), "gunzip"),
    ]:
        (tmp_path / name).write_bytes(spoilt)
        done = gemm(tmp_path, "fp16", f"{name}:x")
        assert done.returncode == 2
        assert remedy in done.stderr
