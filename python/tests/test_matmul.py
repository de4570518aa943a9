import json
import subprocess
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import ml_dtypes
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tcprobe

rng = np.random.default_rng(1)


def whole(*shape: int) -> Any:
    """Small whole numbers, whose products and sums every twin gets exactly."""
    return rng.integers(-4, 5, shape).astype(np.float32)


def test_the_bits_are_those_of_the_command(tmp_path: Path) -> None:
    a, b = (rng.standard_normal(shape).astype("f2") for shape in [(600, 900), (900, 700)])
    np.savez(tmp_path / "x.npz", a=a, b=b)
    flags = ["--device=sim:a100", "--in=fp16", "--out=fp32", "--format=json", "-oD.npy"]
    printed = subprocess.check_output([sys.executable, "-m", "tcprobe", "gemm", *flags, "x.npz:a", "x.npz:b"], cwd=tmp_path)
    d = tcprobe.matmul(a, b)
    assert json.loads(printed)["dtype"] == d.dtype == "float32"
    assert d.tobytes() == np.load(tmp_path / "D.npy").tobytes()
    assert d.flags.writeable
    assert (d != tcprobe.matmul(a, b, device="sim:h100")).any()


@pytest.mark.parametrize(
    ("x", "y", "device", "formats"),
    [
        (">f2", "i8", "sim:a100", "fp16 fp32"),
        ("f4", "f2", "sim:a100", "tf32 fp32"),
        ("f8", "f8", "sim:a100", "fp64 fp64"),
        (ml_dtypes.bfloat16, ml_dtypes.bfloat16, "sim:a100", "bf16 fp32"),
        (ml_dtypes.float8_e4m3fn, ml_dtypes.float8_e5m2, "sim:rtx4090", "e4m3 e5m2 fp32"),
        (ml_dtypes.float6_e2m3fn, ml_dtypes.float4_e2m1fn, "sim:rtx5090", "e2m3 e2m1 fp32"),
        (ml_dtypes.float8_e4m3fnuz, ml_dtypes.float8_e4m3fnuz, "sim:mi300x", "e4m3fnuz fp32"),
    ],
)
def test_formats_follow_from_types(x: Any, y: Any, device: str, formats: str) -> None:
    a, b = whole(3, 40), whole(40, 2)
    report = tcprobe.compare(a.astype(x), b.astype(y), device=device)
    assert " ".join(report[key] for key in ("in", "in_b", "out") if key in report) == formats
    assert_array_equal(tcprobe.matmul(a.astype(x), b.astype(y), device=device), a @ b)


def test_any_shape_and_layout() -> None:
    a, b = whole(2, 6, 8), whole(8, 10)
    for x, y, c in [
        (np.asfortranarray(a), np.asfortranarray(b), b[0]),
        (a[:, ::-2], b[:, ::3], np.float32(2)),
        (np.broadcast_to(a[0, 0], (4, 8)), b[:, 0], 1),
        (a[0, 0], b[:, 0], 0.5),
        (a[:, :0], b, 0),
        (a[..., :0], b[:0], b[0]),
    ]:
        assert_array_equal(tcprobe.matmul(x, y, c), np.asarray(x @ y + c, "f4"), strict=True)


def test_a_linear_layer_with_a_cast() -> None:
    x, weight, bias = (whole(*shape).astype(ml_dtypes.bfloat16) for shape in [(5, 300), (7, 300), (7,)])
    want = (x.astype("f4") @ weight.astype("f4").T + bias).astype(ml_dtypes.bfloat16)
    assert_array_equal(tcprobe.matmul(x, weight, bias, transpose_b=True, cast="bf16", chunk=128), want, strict=True)


@pytest.mark.parametrize(("scale", "block"), [(ml_dtypes.float8_e8m0fnu, 32), (ml_dtypes.float8_e4m3fn, 16)])
def test_scales_follow_from_their_type_and_shape(scale: Any, block: int) -> None:
    a, b, fp4 = whole(3, 128), whole(128, 2), ml_dtypes.float4_e2m1fn
    sa, sb = (2.0 ** rng.integers(-2, 3, shape) for shape in [(3, 128 // block), (128 // block, 2)])
    d = tcprobe.matmul(a.astype(fp4), b.astype(fp4), device="sim:b200", scale_a=sa.astype(scale), scale_b=sb.astype(scale))
    assert_array_equal(d, (a * sa.repeat(block, 1)) @ (b * sb.repeat(block, 0)))


def test_warnings_name_the_caller() -> None:
    with pytest.warns(tcprobe.TcprobeWarning, match="a: rounded 1 of 1 values") as caught:
        assert tcprobe.matmul(np.float32([1024.5]), np.float32([1]), round_inputs="nearest_away") == 1025
    assert caught[0].filename == __file__
    x = np.ones(1, ml_dtypes.float8_e4m3fn)
    with pytest.warns(tcprobe.TcprobeWarning, match="libraries use: choose it with instruction wgmma"):
        tcprobe.matmul(x, x, device="sim:h100")
    with pytest.warns(tcprobe.TcprobeWarning, match="read uint8 as raw e4m3 bits"):
        assert tcprobe.matmul(x.view("u1"), x, device="sim:rtx4090", in_format="e4m3") == 1


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"b": np.ones((2, 1 << 20), "f2")}, tcprobe.Error, "^the shapes do not match.* add transpose_b$"),
        ({"device": "sim:a101"}, tcprobe.Error, "unknown simulated device"),
        ({"in_format": "fp7"}, tcprobe.Error, 'for "in_format" flag: unknown format'),
        ({"in_format": "fp32"}, tcprobe.Error, "no mode has input fp32"),
        ({"b": np.ones(3, "u2")}, tcprobe.Error, "no format follows from float16 and uint16"),
        ({"c": 1j}, tcprobe.Error, "cannot read c: it holds complex128"),
        ({"c": 500, "cast": "e4m3"}, tcprobe.Error, "cannot cast D"),
        ({"c": np.ma.masked_all(1)}, tcprobe.Error, "masked"),
        ({"b": None}, TypeError, "b must be an array of numbers"),
        ({"output": "x"}, TypeError, "unknown keyword 'output'"),
    ],
)
def test_errors_are_exceptions(change: dict[str, Any], error: type[Exception], message: str) -> None:
    with pytest.raises(error, match=message):
        tcprobe.matmul(**{"a": np.zeros((2, 1 << 20), "f2"), "b": np.zeros(1 << 20, "f2")} | change)


def test_tensors_give_a_tensor(torch: ModuleType) -> None:
    x, layer = torch.from_numpy(whole(5, 40)), torch.nn.Linear(40, 3)
    layer.weight.data, layer.bias.data = torch.from_numpy(whole(3, 40)), torch.from_numpy(whole(3))
    for name in {"float32", "float16", "bfloat16", "float8_e4m3fn", "float8_e5m2"} & set(dir(torch)):
        dtype = getattr(torch, name)
        d = tcprobe.matmul(x.to(dtype), layer.weight.to(dtype).T, layer.bias, "sim:rtx4090", cast="bf16")
        assert d.dtype == torch.bfloat16
        assert torch.equal(d, layer(x).bfloat16())
    with pytest.raises(tcprobe.Error, match="on the CPU"):
        tcprobe.matmul(x.to("meta"), x.T)


def test_pytorch_is_not_imported() -> None:
    code = "import sys, tcprobe; assert tcprobe.matmul([2.0], [3.0]) == 6; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_types_name_formats() -> None:
    a, b = whole(3, 40), whole(40, 2)
    want = (a @ b).astype(ml_dtypes.bfloat16)
    for options in [{"out_dtype": ml_dtypes.bfloat16}, {"out_dtype": "bf16"}, {"cast": want.dtype, "out_format": np.float32}]:
        assert_array_equal(tcprobe.matmul(a, b, in_format=np.float16, **options), want, strict=True)
    assert tcprobe.matmul(a, b, out_dtype=float).dtype == np.float64
    with pytest.raises(TypeError, match="only one of them"):
        tcprobe.matmul(a, b, out_dtype=np.float16, cast="bf16")
    with pytest.raises(tcprobe.Error, match='unknown format "int32"'):
        tcprobe.matmul(a, b, out_dtype=np.int32)


def test_tensors_types_name_formats(torch: ModuleType) -> None:
    x = torch.from_numpy(whole(4, 4))
    assert torch.equal(tcprobe.matmul(x, x._neg_view(), in_format=torch.bfloat16, out_dtype=torch.float16), -(x @ x).half())


def test_a_plan_is_what_numpy_would_do_with_the_parts() -> None:
    a, b = (rng.standard_normal(shape).astype(ml_dtypes.bfloat16) for shape in [(20, 500), (500, 30)])
    want = np.zeros((20, 30), ml_dtypes.bfloat16)
    for run in np.split(np.arange(500), [192, 384]):
        first, second = (tcprobe.matmul(a[:, ks], b[ks]) for ks in (run[run % 64 < 32], run[run % 64 >= 32]))
        want = (want + (first + second)).astype(want.dtype)
    plan = "split(3, tile=64, each=stripes(2, width=32), sum=bf16), cast=bf16"
    assert_array_equal(tcprobe.matmul(a, b, plan=plan), want, strict=True)
    assert tcprobe.compare(a, b, plan=plan)["plan"] == plan
    assert_array_equal(tcprobe.matmul(a, b, b[0], chunk=128), tcprobe.matmul(a, b, b[0], plan="runs(128), c=last"))


def test_nothing_is_stale(tmp_path: Path) -> None:
    x, design = np.float16([1, 2**-12, 2**-12]), tmp_path / "unit.toml"
    for like, want in ("v100", 1), ("a100", 1 + 2**-23):  # files of one size, written within one tick of the clock
        design.write_text(f'version = 1\n[[mode]]\nin = "fp16"\nout = "fp32"\nlike = "{like}"\n')
        assert tcprobe.matmul(x, x, device=f"twin:{design}") == want
    x[0] = 2
    assert tcprobe.matmul(x, x, device=f"twin:{design}") == 4


def test_a_lab_device(tmp_path: Path) -> None:
    for command in (
        "probe --device=sim:v100 --in=fp16 --out=fp32 --instruction=wmma --verify=200 -or.json",
        "import --state=lab --name=m r.json",
    ):
        subprocess.run([sys.executable, "-m", "tcprobe", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    x, lab = np.float16([1, 2**-12, 2**-12]), {"state": tmp_path / "lab", "instruction": "wmma"}
    assert tcprobe.matmul(x, x, device="m/sim:v100", **lab) == 1
    assert tcprobe.compare(x, x, against="m/sim:v100", **lab)["second"]["device"].startswith("the twin of m/sim:v100")
    with pytest.raises(tcprobe.Error, match=r'^no device is called "n/cpu"'):
        tcprobe.matmul(x, x, device="n/cpu", **lab)
