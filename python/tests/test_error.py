import ml_dtypes
import numpy as np
import pytest

import tcprobe


def test_error_gives_the_commands_figures():
    study = tcprobe.error(["sim:a100", "sim:ieee"], np.float16, "fp32", k=2 ** np.array([4, 10]), data="uniform")
    a100, ieee = study["devices"]
    assert (a100["device"], [at["k"] for at in a100["errors"]]) == ("sim:a100", [16, 1024])
    assert a100["errors"][1]["bias"] == pytest.approx(-1.1e-5, rel=0.1)
    assert ieee["errors"][1]["rms"] < ieee["errors"][1]["max"] < ieee["errors"][1]["bound"]
    assert tcprobe.error("sim:ieee", k=16, data="uniform")["devices"][0]["errors"] == ieee["errors"][:1]


def test_error_names_what_is_wrong():
    with pytest.raises(tcprobe.Error, match="k takes at most 64 lengths"):
        tcprobe.error("sim:a100", k=0)


@pytest.mark.parametrize("name", ["float8_e3m4", "float8_e4m3b11fnuz", "float8_e4m3fn", "float8_e5m2"])
def test_eight_bit_outputs_round_as_ml_dtypes_does(name):
    dtype = np.dtype(getattr(ml_dtypes, name))
    a, b = np.random.default_rng(1).normal(size=(2, 16, 16)).astype(dtype)
    want = np.zeros((16, 16), dtype)
    for i in range(16):
        want = (want.astype("f8") + np.outer(a[:, i].astype("f8"), b[i].astype("f8"))).astype(dtype)
    got = tcprobe.matmul(a, b, device="sim:ieee", out_format=dtype)
    assert got.dtype == dtype
    np.testing.assert_array_equal(got.astype("f8"), want.astype("f8"))


def test_a_p3109_format_is_raw_bits():
    got = tcprobe.matmul([[1.5]], [[2.0]], device="sim:ieee", in_format="binary6p3sf", out_format="binary8p4se")
    assert (got.dtype, got.item()) == (np.uint8, 0x4C)
