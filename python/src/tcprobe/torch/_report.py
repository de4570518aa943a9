"""What compare found, as text, as a chart and as plain data."""

import copy
import html
import math
from typing import Any

MODEL = "(model)"
"""The name of the outermost module, which has none."""

_CAVEAT = (
    "These are simulated twins, and show what the matrix units contribute. This is not a GPU's\n"
    "output, since its other operations and its library's plans differ."
)
_SHOWN_LAYERS = 8
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]

Run = dict[str, Any]


def _figure(x: float | None) -> str:
    return "unknown" if x is None else f"{x:.1e}" if x else "0"


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _table(rows: list[list[str]]) -> list[str]:
    rows = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _label(module: dict[str, Any]) -> str:
    return "output" if module["name"] == MODEL else module["name"] + (f" (call {module['call'] + 1})" if module["call"] else "")


def _first(run: Run) -> tuple[int, dict[str, Any]] | None:
    return next(((i, m) for i, m in enumerate(run["modules"]) if m["different"] != 0), None)


def _where(run: Run) -> str:
    if not (first := _first(run)):
        return "none"
    module = first[1]
    count = (
        "other shapes or calls" if module["different"] is None else f"{module['different']:,} of {module['elements']:,} values"
    )
    return f"{_label(module)}: {count}" + (f", from within {run['starts_in']}" if run["starts_in"] != module["name"] else "")


def _prediction(run: Run) -> str:
    top = run["top_prediction"]
    if top is None or top["first"] is None:
        return "unknown" if top is None else f"the same at all {top['positions']:,}"
    return f"first differs at position {top['first']}; {top['different']:,} of {top['positions']:,} do"


class Comparison:
    """Where the other devices, and the control, part from the first device."""

    def __init__(self, runs: list[Run], control: Run) -> None:
        self._runs, self._control = runs, control

    @property
    def first_difference(self) -> str | None:
        """The first module to end whose output differs on another device, or None. The control does not count."""
        firsts = [first for run in self._runs[1:] if (first := _first(run))]
        return str(min(firsts, key=lambda first: first[0])[1]["name"]) if firsts else None

    def to_dict(self) -> dict[str, Any]:
        """Returns all of it, for every module, as what JSON can hold."""
        found = {"simulated": True, "note": _CAVEAT.replace("\n", " "), "first_difference": self.first_difference}
        return copy.deepcopy(found | {"devices": self._runs, "control": self._control})

    def _others(self) -> list[tuple[str, Run]]:
        return [*((run["device"], run) for run in self._runs[1:]), (f"control ({self._control['device']})", self._control)]

    def _growth(self) -> tuple[list[str], list[list[float | None]]]:
        """Returns the layers, and each other run's relative difference after them."""
        layers = [_label(m) for m in self._runs[0]["modules"] if (m["layer"] and m["elements"]) or m["name"] == MODEL]
        by_label = [{_label(m): m["relative"] for m in run["modules"]} for _, run in self._others()]
        return layers, [[figures.get(layer) for layer in layers] for figures in by_label]

    def __str__(self) -> str:
        first, others = self._runs[0], self._others()
        layers, growth = self._growth()
        last = len(layers) - 1
        shown = sorted({last, *(round(i * max(last - 1, 0) / (_SHOWN_LAYERS - 2)) for i in range(_SHOWN_LAYERS - 1))})
        lines = [
            _printable(f"First module that differs from {first['device']}"),
            *_table([[name, _where(run)] for name, run in others]),
        ]
        lines += ["Relative difference after each layer"]
        lines += _table(
            [
                ["", *(run["device"] for run in self._runs[1:]), "control"],
                *([layers[i], *(_figure(g[i]) for g in growth)] for i in shown),
            ]
        )
        lines += ["Relative error of the output against exact sums, and top prediction"]
        rows = [
            [first["device"], _figure(first["error"]), ""],
            *([name, _figure(run["error"]), _prediction(run)] for name, run in others),
        ]
        lines += _table(rows)
        left_out: dict[str, list[str]] = {}
        for run in self._runs:
            if run["left_out"]:
                left_out.setdefault(", ".join(f"{n:,} {name}" for name, n in run["left_out"].items()), []).append(run["device"])
        lines += [_printable(f"Left to PyTorch on {' and '.join(names)}: {what}") for what, names in left_out.items()]
        return "\n".join([*lines, _CAVEAT])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>{self._chart()}"

    def _chart(self) -> str:
        """Draws the growth on a logarithmic scale, below which a difference of zero lies."""
        layers, growth = self._growth()
        exponents = [math.log10(x) for figures in growth for x in figures if x and math.isfinite(x)] or [0]
        low, high = math.floor(min(exponents)) - 1, math.floor(max(exponents)) + 1
        left, top, width, height = 60, 30, 560, 220

        def y(exponent: float) -> float:
            return round(top + height * (high - min(exponent, high)) / (high - low), 1)

        def text(x: float, y: float, words: str, anchor: str = "start") -> str:
            return f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="currentColor">{html.escape(_printable(words))}</text>'

        title = f"Relative difference from {self._runs[0]['device']} after each layer (simulated)"
        parts = [
            text(left, 16, title),
            text(left, top + height + 18, layers[0]),
            text(left + width, top + height + 18, layers[-1], "end"),
        ]
        for exponent in range(low, high + 1, math.ceil((high - low) / 8)):
            parts += [f'<path d="M{left} {y(exponent)}h{width}" stroke="#8884"/>']
            parts += [text(left - 6, y(exponent) + 4, f"1e{exponent}" if exponent > low else "0", "end")]
        for i, ((name, run), figures) in enumerate(zip(self._others(), growth, strict=True)):
            style = 'stroke="#888" stroke-dasharray="5 4"' if run is self._control else f'stroke="{_COLOURS[i % len(_COLOURS)]}"'
            step, row = width / max(len(layers) - 1, 1), top + height + 38 + 18 * i
            points = [f"{left + n * step:.1f},{y(math.log10(x) if x else low)}" for n, x in enumerate(figures) if x is not None]
            parts += [f'<polyline points="{" ".join(points)}" fill="none" stroke-width="2" {style}/>']
            parts += [f'<path d="M{left} {row - 4}h24" stroke-width="2" {style}/>', text(left + 32, row, name)]
        size = f'width="{left + width + 20}" height="{top + height + 32 + 18 * len(growth)}"'
        font = 'font-family="sans-serif" font-size="12"'
        return f'<svg xmlns="http://www.w3.org/2000/svg" {size} role="img" {font}>{"".join(parts)}</svg>'
