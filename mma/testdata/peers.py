"""Prints what gfloat and ml_dtypes make of the requests on standard input, as JSON.

A request names a format. Its answer holds, for each library that has the format, the float64 bits of each pattern's
value, and those of each value after rounding to nearest even.
"""

import json
import re
import sys
from typing import Any

import gfloat
import gfloat.formats
import ml_dtypes
import numpy as np


def gfloat_format(name: str) -> gfloat.FormatInfo | None:
    if m := re.fullmatch(r"binary(\d)p(\d)s([ef])", name):
        domain = gfloat.Domain.Extended if m[3] == "e" else gfloat.Domain.Finite
        return gfloat.formats.format_info_p3109(int(m[1]), int(m[2]), gfloat.Signedness.Signed, domain)
    theirs = {"fp16": "binary16", "bf16": "bfloat16"}.get(name, "ocp_" + name)
    return getattr(gfloat.formats, "format_info_" + theirs, None)


def bits(values: Any) -> list[int]:
    return [int(x) for x in np.asarray(values).astype(np.float64).view(np.uint64)]


def answer(request: dict[str, Any]) -> dict[str, dict[str, list[int]]]:
    patterns, values = np.arange(1 << request["bits"]), np.array(request["values"], np.uint64).view(np.float64)
    answers = {}
    if info := gfloat_format(request["name"]):
        rounded = gfloat.round_ndarray(info, values, sat=not info.num_nans)
        answers["gfloat"] = {"decoded": bits(gfloat.decode_ndarray(info, patterns)), "rounded": bits(rounded)}
    if name := request["array_type"]:
        dtype = np.dtype(getattr(ml_dtypes, name, name))
        answers["ml_dtypes"] = {"decoded": bits(patterns.astype(f"u{dtype.itemsize}").view(dtype)), "rounded": bits(values.astype(dtype))}
    return answers


with np.errstate(all="ignore"):
    json.dump([answer(request) for request in json.load(sys.stdin)], sys.stdout)
