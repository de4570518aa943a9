"""Runs unchanged PyTorch code on the twin of a device's matrix units. Start with emulate or compare.

This shows what the matrix units contribute. It is not that GPU's output, since its other operations and its library's
plans differ.
"""

from ._compare import compare
from ._emulate import Emulation, emulate
from ._report import Comparison

__all__ = ["Comparison", "Emulation", "compare", "emulate"]
