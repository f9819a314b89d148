"""Seeded families of vectors. Each draws its own parameters, so seeds also vary the difficulty."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Rows = NDArray[np.float64]


def _between(random: Generator, low: float, high: float) -> float:
    """Evenly on a logarithmic scale."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _unit(x: Rows) -> Rows:
    unit: Rows = x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-30)
    return unit


def rotation(random: Generator, d: int) -> Rows:
    return np.linalg.qr(random.standard_normal((d, d)))[0]


def _plain(random: Generator, n: int, d: int) -> Rows:
    """Normal rows of a mild spectrum, about 1 long."""
    widths = np.arange(1, d + 1) ** -random.uniform(0, 0.6)
    x: Rows = random.standard_normal((n, d)) * (widths / np.linalg.norm(widths))
    return x @ rotation(random, d)


def _spectrum(random: Generator, n: int, d: int) -> Rows:
    widths = np.geomspace(1, 1 / _between(random, 1, 1000), d)
    return (random.standard_normal((n, d)) * widths) @ rotation(random, d)


def _wide(random: Generator, n: int, d: int) -> Rows:
    x = random.random((n, d)) if random.random() < 0.5 else random.standard_normal((n, d))
    x[:, : random.integers(1, 4)] *= _between(random, 10, 1000)
    return x if random.random() < 0.5 else x @ rotation(random, d)


def _groups(random: Generator, n: int, d: int) -> Rows:
    count = int(_between(random, 2, 60))
    centres = _between(random, 2, 100) * _unit(random.standard_normal((count, d)))
    shares = random.dirichlet(np.full(count, 2.0))
    x = _plain(random, n, d) + centres[random.choice(count, n, p=shares)]
    return _unit(x) if d > 2 and random.random() < 0.5 else x


def _cone(random: Generator, n: int, d: int) -> Rows:
    x = _plain(random, n, d) + _between(random, 1, 20) * _unit(random.standard_normal((1, d)))
    return _unit(x) if d > 2 else x


def _offset(random: Generator, n: int, d: int) -> Rows:
    return _plain(random, n, d) + _between(random, 3, 1000) * _unit(random.standard_normal((1, d)))


def _heavy_tails(random: Generator, n: int, d: int) -> Rows:
    if random.random() < 0.5:
        return random.standard_t(random.uniform(1.5, 4), (n, d))
    return _plain(random, n, d) * random.lognormal(0, random.uniform(0.3, 1.5), (n, 1))


def _sparse(random: Generator, n: int, d: int) -> Rows:
    x = random.standard_normal((n, d))
    x = np.abs(x) if random.random() < 0.5 else x
    return x * (random.random((n, d)) < max(_between(random, 0.02, 0.4), 2 / d))


def _integer(random: Generator, n: int, d: int) -> Rows:
    if random.random() < 0.5:
        return random.integers(0, random.choice([2, 5, 16, 256]), (n, d)).astype(np.float64)
    x: Rows = np.round(_plain(random, n, d) * np.sqrt(d) * _between(random, 1, 30))
    return x


def _categorical(random: Generator, n: int, d: int) -> Rows:
    """One-hot fields, and perhaps some numbers beside them."""
    x = random.standard_normal((n, d))
    start = int(random.integers(0, d // 4 + 1)) if random.random() < 0.5 else 0
    while start < d:
        width = min(int(random.integers(2, 13)), d - start)
        chosen = random.choice(width, n, p=random.dirichlet(np.ones(width)))
        x[:, start : start + width] = np.eye(width)[chosen]
        start += width
    return x


def _constant_columns(random: Generator, n: int, d: int) -> Rows:
    x = random.standard_normal((n, d))
    constant = random.permutation(d)[: int(d * random.uniform(0.1, 0.9))]
    x[:, constant] = random.standard_normal(len(constant)) * random.choice([0, 1, 30])
    return x


def _duplicates(random: Generator, n: int, d: int) -> Rows:
    count = max(n // int(_between(random, 2, 50)), 2)
    chosen = random.choice(count, n, p=random.dirichlet(np.ones(count)))
    fresh = _plain(random, n, d)
    copies = fresh[:count][chosen] + random.choice([0, 1e-3]) * fresh
    return np.where(random.random((n, 1)) < random.uniform(0.3, 0.8), copies, fresh)


def _like_lengths(random: Generator, n: int, d: int) -> Rows:
    x = _plain(random, n, d) + random.uniform(0, 1) * _unit(random.standard_normal((1, d)))
    return _unit(x) * (1 + _between(random, 1e-4, 1e-2) * random.uniform(-1, 1, (n, 1)))


def _uniform(random: Generator, n: int, d: int) -> Rows:
    """As in FAISS's tutorial, with a ramp in the first column."""
    x = random.random((n, d))
    x[:, 0] += random.choice([0, 1, 100]) * random.random(n)
    return x


def _outliers(random: Generator, n: int, d: int) -> Rows:
    x = _plain(random, n, d)
    count = int(_between(random, 1, 12))
    cells = random.integers(0, n, count), random.integers(0, d, count)
    x[cells] = _between(random, 1e2, 1e9) * random.choice([-1, 1], count)
    return x


FAMILIES: dict[str, Callable[[Generator, int, int], Rows]] = {
    "spectrum": _spectrum,
    "wide": _wide,
    "groups": _groups,
    "cone": _cone,
    "offset": _offset,
    "heavy tails": _heavy_tails,
    "sparse": _sparse,
    "integer": _integer,
    "categorical": _categorical,
    "constant columns": _constant_columns,
    "duplicates": _duplicates,
    "like lengths": _like_lengths,
    "uniform": _uniform,
    "outliers": _outliers,
}
