"""Spells keywords as the flags of the program and the library, and runs the program as a child."""

import contextlib
import functools
import os
import re
import subprocess
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

PROGRAM = Path(__file__).parent / "bin" / ("tcprobe.exe" if os.name == "nt" else "tcprobe")

# Each keyword that a flag does not spell with the same words.
FLAGS = {"in_format": "in", "out_format": "out", "against": "compare", "against_instruction": "compare-instruction"}
SCALES = {"float8_e8m0fnu": "ue8m0", "float8_e4m3fn": "ue4m3"}


class Error(ValueError):
    """tcprobe refused the request, or could not finish it. The text names the cause."""


class TcprobeWarning(UserWarning):
    """The result may not be what was meant: an input was rounded, say, or the twin is not verified."""


def flag(keyword: str) -> str:
    return "--" + FLAGS.get(keyword, keyword.replace("_", "-"))


@functools.lru_cache(256)
def type_name(dtype: Any) -> str:
    """Returns the name that NumPy, ml_dtypes and PyTorch agree on."""
    return str(dtype).removeprefix("torch.") if type(dtype).__module__ == "torch" else str(np.dtype(dtype).name)


def flags_of(options: Mapping[str, object]) -> list[str]:
    """Leaves out what is None. A format may be given as a type of NumPy, ml_dtypes or PyTorch."""
    flags = []
    for keyword, value in options.items():
        if isinstance(value, type | np.dtype) or type(value).__module__ == "torch":
            name = type_name(value)
            value = SCALES.get(name, name) if keyword == "scale" else name.removesuffix("_x2")
        if value is not None:
            flags.append(f"{flag(keyword)}={value}")
    return flags


def reword(message: str) -> str:
    """Puts a message of the command line in Python's words."""
    keywords = {flag(keyword): keyword for keyword in FLAGS}
    message = re.sub(r'\nSee "tcprobe .*', "", message)
    if '"tcprobe ' in message:  # it suggests a command, whose flags must stay as they are
        return message
    return re.sub(r'(?<![^\s("])--([a-z][a-z-]*)', lambda m: keywords.get(m[0], m[1].replace("-", "_")), message)


class Child:
    """The pipes of the running program."""

    def __init__(self, requests: IO[bytes], replies: IO[bytes]) -> None:
        self.requests, self.replies = requests, replies

    def send(self, data: bytes | NDArray[Any]) -> None:
        try:
            self.requests.write(data if isinstance(data, bytes) else data.reshape(-1).view(np.uint8).data)
            self.requests.flush()
        except OSError as error:
            raise EndedError from error

    def receive(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
        array = np.empty(shape, dtype)
        if self.replies.readinto(array.reshape(-1).view(np.uint8).data) != array.nbytes:  # type: ignore[attr-defined]
            raise EndedError
        return array

    def line(self) -> bytes:
        line = self.replies.readline()
        if not line.endswith(b"\n"):
            raise EndedError
        return line


class EndedError(Exception):
    """The program ended before it had answered. Its standard error says why."""


@contextlib.contextmanager
def run(command: list[str], options: Mapping[str, object]) -> Iterator[Child]:
    """Starts the program, and ends it on any exception, such as that of Ctrl-C."""
    pipe = subprocess.PIPE
    try:
        process = subprocess.Popen([PROGRAM, *command, *flags_of(options)], stdin=pipe, stdout=pipe, stderr=pipe)
    except OSError as error:
        raise Error(f"cannot run {PROGRAM} ({error.strerror}): install the package again with pip") from error
    assert process.stdin
    assert process.stdout
    assert process.stderr
    said: list[bytes] = []
    listener = threading.Thread(target=said.extend, args=[process.stderr], daemon=True)
    try:
        listener.start()
        widen(process.stdin, process.stdout)
        yield Child(process.stdin, process.stdout)
    except EndedError:
        process.wait()
        listener.join()
        lines = [line for line in said if not line.startswith((b"tcprobe: warning:", b"tcprobe: note:"))]
        message = b"".join(lines).decode(errors="replace").strip().removeprefix("tcprobe: ")
        raise Error(
            reword(message) or f"the program ended with status {process.returncode}, perhaps for lack of memory"
        ) from None
    finally:
        process.kill()
        process.wait()
        if listener.is_alive():
            listener.join()
        for stream in process.stdin, process.stdout, process.stderr:
            with contextlib.suppress(OSError):
                stream.close()


def widen(*pipes: IO[bytes]) -> None:
    """Lets large arrays pass with fewer switches between the processes, where the system allows it."""
    with contextlib.suppress(ImportError, AttributeError, OSError):
        import fcntl

        for pipe in pipes:
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)
