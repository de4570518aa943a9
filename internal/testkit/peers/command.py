"""Builds the tcprobe that the comparisons measure, and prints their tables."""

import subprocess
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]


def build(folder: Path) -> Path:
    """Compiles this checkout into the folder, and returns the program."""
    program = folder / "tcprobe"
    subprocess.run(["go", "build", "-o", program, "./cmd/tcprobe"], cwd=ROOT, check=True)
    return program


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Prints a Markdown table whose first row is its header."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in [rows[0], ["-" * width for width in widths], *rows[1:]]:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths)) + " |")
    print(flush=True)
