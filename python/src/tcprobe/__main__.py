"""Runs the tcprobe program that is part of this package: python -m tcprobe probe."""

import os
import subprocess
import sys

from ._program import PROGRAM

if os.name == "nt":
    sys.exit(subprocess.call([PROGRAM, *sys.argv[1:]]))
os.execv(PROGRAM, ["tcprobe", *sys.argv[1:]])
