"""The error of dot products against their length."""

import json
import operator
import os
from collections.abc import Iterable
from typing import Any, Literal

from ._program import EndedError, run


def error(
    devices: str | Iterable[str],
    in_format: Any = None,
    out_format: Any = None,
    *,
    k: int | Iterable[int] | None = None,
    data: Literal["normal", "uniform"] = "normal",
    seed: int | None = None,
    instruction: str | None = None,
    scale: Any = None,
    scale_block: int | None = None,
    state: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Returns the error of each device against k, with its worst-case bound, as "tcprobe error --format json" does.

    Each figure is relative to |a|·|b|. A device is "sim:NAME", "twin:FILE" or a lab device, and "sim:ieee" is the baseline.
    """
    names = [devices] if isinstance(devices, str) else devices
    lengths = k if isinstance(k, Iterable) else [] if k is None else [k]
    options = {
        "in_format": in_format,
        "out_format": out_format,
        "k": ",".join(str(operator.index(n)) for n in lengths) or None,
        "data": data,
        "seed": seed,
        "instruction": instruction,
        "scale": scale,
        "scale_block": scale_block,
        "state": state,
        "format": "json",
    }
    with run(["error", *(f"--device={name}" for name in names)], options) as child:
        printed = child.replies.read()
        if not printed.endswith(b"\n}\n"):
            raise EndedError
    study: dict[str, Any] = json.loads(printed)
    return study
