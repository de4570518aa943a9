"""Multiply matrices bit for bit as a GPU would, and find out how any matrix product rounds.

Start with matmul or probe. The arithmetic is that of the tcprobe library, which is part of this package.
"""

from ._error import error
from ._matmul import Options, compare, matmul
from ._probe import Verdict, probe
from ._program import Error, TcprobeWarning

__version__ = "0.2.0"
__all__ = ["Error", "Options", "TcprobeWarning", "Verdict", "compare", "error", "matmul", "probe"]
