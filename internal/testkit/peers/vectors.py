"""Seeded dot products that reach the corners of a mode. They share no code with tcprobe's own."""

import numpy as np

# The widths of each format's exponent, fraction and padding.
LAYOUTS = {
    "fp32": (8, 23, 0),
    "tf32": (8, 10, 13),
    "fp16": (5, 10, 0),
    "bf16": (8, 7, 0),
    "e4m3": (4, 3, 0),
    "e5m2": (5, 2, 0),
    "e4m3fnuz": (4, 3, 0),
    "e5m2fnuz": (5, 2, 0),
    "e3m2": (3, 2, 0),
    "e2m3": (2, 3, 0),
    "e2m1": (2, 1, 0),
}


def _bias(name: str) -> int:
    return 2 ** (LAYOUTS[name][0] - 1) - 1


def _patterns(rng: np.random.Generator, name: str, centre: np.ndarray, k: int) -> np.ndarray:
    """Draws k numbers below each exponent. Each row has its own spread, precision, signs, zeros and specials."""
    exponent, fraction, padding = LAYOUTS[name]
    shape, top = (len(centre), k), 2**exponent - 1

    def each_row(*choices: float) -> np.ndarray:
        return rng.choice(choices, (len(centre), 1))

    def some(*shares: float) -> np.ndarray:
        return rng.random(shape) < each_row(*shares)

    field = centre + _bias(name) - rng.integers(0, each_row(1, 2, 4, 12, 40), shape)
    dropped = np.maximum(fraction - each_row(0, 2, 23, 23), 0)
    bits = rng.integers(0, 2**fraction, shape) >> dropped << dropped
    subnormal = (bits | 1 << fraction) >> np.clip(1 - field, 0, fraction)
    magnitude = np.where(field > 0, np.minimum(field, top - 1) << fraction | bits, subnormal)
    magnitude = np.where(some(0, 0, 0.3, 0.9, 1), 0, magnitude)
    magnitude = np.where(some(*[0] * 12, 0.1, 1), rng.integers(0, 2 ** (exponent + fraction), shape), magnitude)
    magnitude = np.where(some(*[0] * 12, 0.1), top << fraction | rng.choice([0, 2**fraction - 1], shape), magnitude)
    signed = some(0, 0.5, 0.5, 1).astype(np.int64) << (exponent + fraction) | magnitude
    return (signed << padding | rng.integers(0, 2**padding, shape) * some(0, 1)).astype(np.uint64)


def draw(source: str, other: str, result: str, k: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns a, b and c, with sums near 1, near each end of the result's range, and near the smallest products."""
    rng = np.random.default_rng(1)
    bias = _bias(result)
    place = rng.choice([0, 0, 0, bias, -bias, -bias - 10, -2 * _bias(source)], (n, 1)) + rng.integers(-8, 4, (n, 1))
    a, b = _patterns(rng, source, place // 2, k), _patterns(rng, other, place - place // 2, k)
    c = _patterns(rng, result, place + rng.choice([-30, -5, 0, 0, 5, 24], (n, 1)), 1)[:, 0]
    if k > 1:  # a quarter of the rows start with two products that cancel
        a[::4, 1], b[::4, 1] = a[::4, 0], b[::4, 0] ^ np.uint64(1 << sum(LAYOUTS[other]))
    if source.endswith("fnuz"):  # whose −0 is the NaN, which should be rare
        for x in a, b:
            x[(x == 0x80) & (rng.random(x.shape) > 0.002)] = 0
    return a, b, c


def scales(name: str, count: int, n: int) -> list[np.ndarray]:
    """Returns the scales of a and of b: near 1, near each end of their range, and any pattern."""
    rng = np.random.default_rng(2)
    one = {"ue8m0": 127, "ue4m3": 0x38}[name]
    centre, spread = rng.choice([one, one, one // 2, 3 * one // 2, 4], (n, 1)), rng.choice([1, 4, 20, 256], (n, 1))
    return [((centre + rng.integers(-spread, spread, (n, count))) % 256).astype(np.uint64) for _ in "ab"]
