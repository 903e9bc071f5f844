"""Families of random surfaces. Each takes standardised columns, and gives a value for each row."""

import numpy as np


def draw_surface(rng: np.random.Generator, columns: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return a standardised sum of one to three families, and their names."""
    names = rng.choice(list(FAMILIES), rng.integers(1, 4), replace=False).tolist()
    parts = [rng.uniform(0.4, 1) * standardised(FAMILIES[name](rng, columns)) for name in names]
    return standardised(sum(parts)), names


def standardised(values: np.ndarray) -> np.ndarray:
    """Return values with a mean of 0 and an sd of 1, or zeros if they are constant."""
    centred = values - values.mean()
    return centred / centred.std() if centred.std() > 1e-12 else np.zeros(len(values))


def _some(rng, columns, least, most):
    count = min(rng.integers(least, most + 1), columns.shape[1])
    return columns[:, rng.choice(columns.shape[1], count, replace=False)]


def _above_a_cut(rng, values):
    return values > np.quantile(values, rng.uniform(0.2, 0.8))


def _lines(rng, columns):
    chosen = _some(rng, columns, 2, 8)
    return chosen @ rng.normal(size=chosen.shape[1])


def _curves(rng, columns):
    shapes = [np.sin, np.tanh, np.abs, np.square, lambda x: np.maximum(x, 0)]
    total = np.zeros(len(columns))
    for column in _some(rng, columns, 1, 4).T:
        shape = shapes[rng.integers(len(shapes))]
        curve = shape(rng.uniform(0.7, 2) * (column - rng.normal(0, 0.5)))
        total += rng.normal() * standardised(curve)
    return total


def _boxes(rng, columns):
    total = np.zeros(len(columns))
    for _ in range(rng.integers(1, 5)):
        sides = [_above_a_cut(rng, rng.choice([-1, 1]) * x) for x in _some(rng, columns, 1, 3).T]
        total += rng.normal() * np.all(sides, axis=0)
    return total


def _products(rng, columns):
    pairs = [_some(rng, columns, 2, 2) for _ in range(rng.integers(1, 4))]
    return sum(rng.normal() * standardised(pair.prod(axis=1)) for pair in pairs)


def _network(rng, columns):
    chosen = _some(rng, columns, 2, 5)
    inner = rng.normal(size=(chosen.shape[1], 4)) * 1.5 / np.sqrt(chosen.shape[1])
    return np.tanh(chosen @ inner + rng.normal(size=4)) @ rng.normal(size=4)


def _bumps(rng, columns):
    total = np.zeros(len(columns))
    for _ in range(rng.integers(1, 4)):
        chosen = _some(rng, columns, 1, 3)
        distances = (chosen - chosen[rng.integers(len(chosen))]) / rng.uniform(0.6, 1.5)
        total += rng.normal() * np.exp(-np.sum(distances**2, axis=1) / 2)
    return total


def _edge(rng, columns):
    chosen = _some(rng, columns, 2, 3)
    return 1.0 * _above_a_cut(rng, chosen @ rng.normal(size=chosen.shape[1]))


FAMILIES = {
    "lines": _lines,
    "curves": _curves,
    "boxes": _boxes,
    "products": _products,
    "network": _network,
    "bumps": _bumps,
    "edge": _edge,
}
