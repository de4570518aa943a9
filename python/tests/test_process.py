"""The library lives in the user's process, with its threads, signals, forks and memory."""

import importlib.metadata
import signal
import subprocess
import sys
import textwrap
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tcprobe

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and /proc")


def script(code: str) -> list[str]:
    return [sys.executable, "-c", "import os, signal, threading, time, numpy as np, tcprobe\n" + textwrap.dedent(code)]


def test_the_version_is_that_of_the_package() -> None:
    assert tcprobe.__version__ == importlib.metadata.version("tcprobe")


def test_threads_get_the_same_bits() -> None:
    x = np.random.default_rng(1).standard_normal((32, 70, 70)).astype("f2")
    with ThreadPoolExecutor(8) as pool:
        assert np.array_equal(list(pool.map(tcprobe.matmul, x, x)), tcprobe.matmul(x, x))


def test_strided_operands_are_not_copied() -> None:
    x = np.ones((2000, 2000), "f2")
    tcprobe.matmul(x[0], x[0])
    tracemalloc.start()
    d = tcprobe.matmul(x[:1, ::2], x.T[::2, 1:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (d == 1000).all()
    assert peak < x.nbytes / 100


@linux
@pytest.mark.parametrize("function", ["matmul", "compare"])
def test_ctrl_c_ends_the_work(function: str) -> None:
    """The product would take hours. That the timer's thread runs meanwhile shows that the GIL is free."""
    code = f"""
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
        def interrupt():
            start = time.process_time()
            while time.process_time() < start + 0.3:
                time.sleep(0.02)
            os.kill(os.getpid(), signal.SIGINT)
        x = np.broadcast_to(np.float16(1), (2048, 1 << 23))
        try:
            threading.Thread(target=interrupt).start()
            tcprobe.{function}(x, x.T)
        finally:
            assert tcprobe.matmul([2.0], [3.0]) == 6
    """
    done = subprocess.run(script(code), capture_output=True, text=True, timeout=120, check=False)
    assert (done.returncode, done.stderr.splitlines()[-1]) == (-signal.SIGINT, "KeyboardInterrupt")


@linux
@pytest.mark.parametrize("before", ["", "os.memfd_create = lambda name: os.open(name, os.O_RDONLY)"])
def test_forks_give_the_same_bits(before: str) -> None:
    code = f"""
        import multiprocessing
        {before}
        x = np.random.default_rng(1).standard_normal((300, 300)).astype("f2")
        want = tcprobe.matmul(x, x)
        def busy():
            while True:
                tcprobe.matmul(x, x)
        def child(generations):
            for _ in range(10):  # conversions make garbage, so that Go collects it
                assert np.array_equal(tcprobe.matmul(x.astype("f8"), x, in_format="fp16"), want)
            if generations:
                if (pid := os.fork()) == 0:
                    os._exit(child(generations - 1))
                assert os.waitpid(pid, 0)[1] == 0
            return 0
        threading.Thread(target=busy, daemon=True).start()
        with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
            assert pool.map(child, [0, 2, 0, 0], 1) == [0] * 4
        child(0)
    """
    subprocess.run(script(code), timeout=120, check=True)
