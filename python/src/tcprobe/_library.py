"""Calls libtcprobe, whose interface is tcprobe.h. ctypes lets go of the GIL for each call."""

import contextlib
import ctypes
import functools
import math
import os
import shutil
import struct
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ._arrays import View
from ._program import PROGRAM, Error, reword

LIBRARY = PROGRAM.with_name({"win32": "libtcprobe.dll", "darwin": "libtcprobe.dylib"}.get(sys.platform, "libtcprobe.so"))

# Below this many products, even the scalar twin ends before Ctrl-C is missed.
LONG_WORK = 1 << 24

_loading = threading.Lock()
_library: ctypes.CDLL | None = None
_loaded_here_or_in_a_parent = False


def library() -> ctypes.CDLL:
    global _library, _loaded_here_or_in_a_parent
    with _loading:
        if _library is None:
            load = _load_a_copy if _loaded_here_or_in_a_parent else ctypes.CDLL
            _loaded_here_or_in_a_parent = True
            try:
                _library = _declare(load(str(LIBRARY)))
            except OSError as error:
                raise Error(f"cannot load {LIBRARY} ({error}): install the package again with pip") from error
        return _library


def _declare(lib: ctypes.CDLL) -> ctypes.CDLL:
    handle, pointer = ctypes.c_uint64, ctypes.c_void_p
    lib.tcprobe_open.argtypes = [ctypes.c_char_p, pointer, pointer, pointer]
    lib.tcprobe_shape.argtypes = [handle, pointer, pointer, pointer, pointer]
    lib.tcprobe_matmul.argtypes = [handle, pointer, pointer, pointer]
    lib.tcprobe_compare.argtypes = [handle, handle, pointer, pointer]
    lib.tcprobe_describe.argtypes = [handle, pointer, pointer]
    lib.tcprobe_close.argtypes, lib.tcprobe_close.restype = [handle], None
    lib.tcprobe_free.argtypes, lib.tcprobe_free.restype = [pointer], None
    return lib


def _load_a_copy(path: str) -> ctypes.CDLL:
    """The child of a fork() has none of the library's threads. A copy is another library, which starts its own."""
    if sys.platform == "linux":
        # The file stays open, so that the loader never takes a later copy for this one by its name.
        with contextlib.suppress(OSError, AttributeError), Path(path).open("rb") as original:
            with open(os.memfd_create("libtcprobe"), "wb", closefd=False) as copy:
                shutil.copyfileobj(original, copy)
                name = f"/proc/{os.getpid()}/fd/{copy.fileno()}"
            return ctypes.CDLL(name)
    with tempfile.TemporaryDirectory() as folder:
        return ctypes.CDLL(shutil.copy(path, folder))


def _after_fork() -> None:
    global _library, _loading
    _library, _loading = None, threading.Lock()
    _open_saved.cache_clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_after_fork)


def _encode(text: str) -> bytes:
    if "\0" in text:
        raise Error(f"{text!r} has a null character in it")
    return text.encode(errors="surrogateescape")


@functools.lru_cache(256)
def _strings(*texts: str) -> Any:
    return (ctypes.c_char_p * (len(texts) + 1))(*map(_encode, texts))


@functools.cache
def _type_name(dtype: str) -> ctypes.Array[ctypes.c_char]:
    return ctypes.create_string_buffer(_encode(dtype))


def _call(lib: ctypes.CDLL, function: Callable[..., int], *arguments: Any) -> str:
    """Returns the message, or raises it."""
    message = ctypes.c_char_p()
    status = function(*arguments, ctypes.byref(message))
    if not message:
        return ""
    text = (message.value or b"").decode(errors="replace")
    lib.tcprobe_free(message)
    if status:
        raise Error(reword(text))
    return text


class Device:
    """An open device. It has read its file, and asks a lab once for each mode."""

    def __init__(self, spec: str, state: str | os.PathLike[str] | None = None) -> None:
        self.spec, self.state = spec, None if state is None else os.fspath(state)
        self.lib, self.handle = library(), ctypes.c_uint64()
        options = _strings(f"--program={PROGRAM}", *([] if state is None else [f"--state={self.state}"]))
        _call(self.lib, self.lib.tcprobe_open, _encode(spec), options, ctypes.byref(self.handle))

    def __del__(self) -> None:
        if hasattr(self, "handle"):
            self.lib.tcprobe_close(self.handle)

    def here(self) -> "Device":
        """Returns the device for this process, which may be the child of the one that opened it."""
        return self if self.lib is _library else _open_saved(self.spec, self.state, self)


@functools.lru_cache(32)
def _open_saved(spec: str, state: str | None, version: object) -> Device:
    return Device(spec, state)


def open_device(spec: str, state: str | os.PathLike[str] | None) -> Device:
    """Returns the device as it is now. An earlier one serves again only if nothing can have changed it."""
    kind, _, path = spec.strip().partition(":")
    if kind.lower() == "sim" and "/" not in path:
        return _open_saved(spec, None, None)
    while kind.lower() == "twin" and path:  # a device's name may follow that of the file
        with contextlib.suppress(OSError, ValueError):
            if (file := Path(path)).is_file() and file.stat().st_size < 4 << 20:
                return _open_saved(spec, None, file.read_bytes())
        path = path.rpartition(":")[0]
    return Device(spec, state)


_ARRAY = struct.Struct("PPqPP")
_PRODUCT = struct.Struct(5 * "PPqPP" + "PP")
_POINTER = struct.Struct("P")
_MAX_DIMENSIONS = 32
# A call's memory holds the product, D, D's shape, the flag that cancels it, and the shapes and strides of the operands.
_D = _PRODUCT.size
_SHAPE = _D + _ARRAY.size
_CANCEL = _SHAPE + 8 * _MAX_DIMENSIONS
_NUMBERS = _CANCEL + 8
_ABSENT = (0, 0, 0, 0, 0)


class Product:
    """A tcprobe_product. It keeps alive all that it points to."""

    def __init__(self, device: Device, operands: Sequence[View | None], options: Sequence[str]) -> None:
        """The operands are a, b, c and the two scales."""
        self.device, self.operands, self.options = device, operands, _strings(*options)
        self.k = operands[0].shape[-1] if operands[0] and operands[0].shape else 1
        size = _NUMBERS + 16 * sum(len(x.shape) for x in operands if x)
        self.memory = (ctypes.c_char * size)()
        self.address = ctypes.addressof(self.memory)
        fields: list[int] = []
        numbers: list[int] = []
        for x in operands:
            if x is None:
                fields += _ABSENT
                continue
            at, dimensions = self.address + _NUMBERS + 8 * len(numbers), len(x.shape)
            fields += (x.address, ctypes.addressof(_type_name(x.dtype)), dimensions, at, at + 8 * dimensions)
            numbers += x.shape + x.strides
        _PRODUCT.pack_into(self.memory, 0, *fields, ctypes.addressof(self.options), 0)
        struct.pack_into(f"{len(numbers)}q", self.memory, _NUMBERS, *numbers)

    def shape(self) -> tuple[tuple[int, ...], str]:
        """Returns the shape and the format of D."""
        lib, at = self.device.lib, self.address
        _call(lib, lib.tcprobe_shape, self.device.handle, at, at + _D, at + _SHAPE)
        _, name, dimensions, _, _ = _ARRAY.unpack_from(self.memory, _D)
        return struct.unpack_from(f"{dimensions}q", self.memory, _SHAPE), ctypes.string_at(name).decode()

    def matmul(self, d: object, address: int, dtype: str, shape: Sequence[int]) -> list[str]:
        """Fills d, whose elements lie row by row. Returns the warnings."""
        self.d, at = d, self.address
        _ARRAY.pack_into(self.memory, _D, address, ctypes.addressof(_type_name(dtype)), len(shape), at + _SHAPE, 0)
        struct.pack_into(f"{min(len(shape), _MAX_DIMENSIONS)}q", self.memory, _SHAPE, *shape[:_MAX_DIMENSIONS])
        return self._work(math.prod(shape) * self.k, self.device.lib.tcprobe_matmul, at, at + _D).splitlines()

    def compare(self, second: Device | None) -> str:
        self.second = second
        return self._work(LONG_WORK, self.device.lib.tcprobe_compare, second.handle if second else 0, self.address)

    def describe(self) -> str:
        return self._work(0, self.device.lib.tcprobe_describe, self.address)

    def _work(self, products: int, function: Callable[..., int], *arguments: Any) -> str:
        """Python handles signals on its main thread, so long work is left to another while that one waits."""
        if products < LONG_WORK or threading.current_thread() is not threading.main_thread():
            return _call(self.device.lib, function, self.device.handle, *arguments)
        _POINTER.pack_into(self.memory, _PRODUCT.size - _POINTER.size, self.address + _CANCEL)
        outcome: list[str | Exception] = []
        done = threading.Event()

        def work() -> None:
            try:
                outcome.append(_call(self.device.lib, function, self.device.handle, *arguments))
            except Exception as error:
                outcome.append(error)
            done.set()

        thread = threading.Thread(target=work, name="tcprobe", daemon=True)
        try:
            try:
                thread.start()
            except RuntimeError:  # the interpreter is ending, or has no thread to spare
                work()
            while not done.wait(0.1):  # on Windows, a wait with no end hears no Ctrl-C
                pass
        except BaseException:
            struct.pack_into("i", self.memory, _CANCEL, 1)
            if thread.is_alive():
                done.wait()
            raise
        if isinstance(outcome[0], Exception):
            raise outcome[0]
        return outcome[0]
