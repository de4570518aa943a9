"""Multiply matrices bit for bit as a GPU would, and find out how any matrix product rounds.

Start with matmul or probe, or with tcprobe.torch for whole models.
The arithmetic is that of the tcprobe library, which is part of this package.
"""

import importlib
from typing import Any

from ._error import error
from ._matmul import Options, compare, matmul
from ._probe import Verdict, probe
from ._program import Error, TcprobeWarning

__version__ = "0.2.0"
__all__ = ["Error", "Options", "TcprobeWarning", "Verdict", "compare", "error", "matmul", "probe"]


def __getattr__(name: str) -> Any:
    """tcprobe.torch imports PyTorch, so it waits for its first use."""
    if name == "torch":
        return importlib.import_module(".torch", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
