"""Measures of balance: weighted moments, what standardises them, and the KS distance."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED, Sample

# The customary limit of a standardised difference.
BALANCED = 0.1


class Covariate(Protocol):
    """Some columns of numbers, or a factor, over the rows of the full sample."""

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of each column or label."""

    @property
    def values(self) -> Floats | None:
        """The numbers, shape (n, columns)."""

    @property
    def codes(self) -> Ints | None:
        """Each row's label."""


class WeightedRows(NamedTuple):
    """Some of the full sample's rows, and their weights."""

    rows: Ints
    weights: Floats

    @classmethod
    def of(cls, sample: Sample, marks: Bools) -> "WeightedRows":
        """Return some of a sample's rows, with their mass."""
        return cls(sample.rows[marks], sample.mass[marks])


class Moments(NamedTuple):
    """Each column's weighted mean and unbiased weighted variance."""

    mean: Floats
    variance: Floats


def moments(covariates: Sequence[Covariate], among: WeightedRows) -> Moments:
    """Return those of some covariates' columns."""
    shares = among.weights / among.weights.sum()
    by_covariate = (_biased_moments(covariate, among.rows, shares) for covariate in covariates)
    mean, variance = np.hstack([np.empty((2, 0)), *by_covariate])
    room = 1 - shares @ shares
    return Moments(mean, variance * (1 / room if room > 0 else 0.0))


def standard_deviations(
    covariates: Sequence[Covariate], sample: Sample, inside: Bools, of_whole: bool = False
) -> Floats:
    """Return each column's among some rows: the target arm's, the pooled one, or that of all."""

    def variance_in(marks: Bools) -> Floats:
        return moments(covariates, WeightedRows.of(sample, marks)).variance

    by_arm = [variance_in(inside & (sample.arm == arm)) for arm in ARMS]
    pooled = (by_arm[CONTROL] + by_arm[TREATED]) / 2
    variance = pooled if sample.target_arm is None else by_arm[sample.target_arm]
    if of_whole:
        variance = variance_in(inside)
    # A label that the target never shows has no spread there, yet may be out of balance.
    variance = np.where(variance > 0, variance, pooled)
    if not variance.all():
        variance = np.where(variance > 0, variance, variance_in(inside))
    return np.sqrt(np.where(variance > 0, variance, 1.0))


def _biased_moments(covariate: Covariate, rows: Ints, shares: Floats) -> Floats:
    if covariate.codes is not None:
        totals = np.bincount(covariate.codes[rows], shares, len(covariate.labels))
        means = totals / totals.sum()
        return np.array([means, means * (1 - means)])
    assert covariate.values is not None
    # Measured from a row that counts, a constant has exactly no variance.
    origin = covariate.values[rows[0]]
    moved = covariate.values[rows] - origin
    means = shares @ moved
    return np.array([origin + means, shares @ (moved - means) ** 2])


def ks_distance(values: Floats, contrasts: Floats) -> Floats:
    """Return the largest gap between two groups' distribution functions.

    Parameters
    ----------
    values : ndarray of shape (n,)
    contrasts : ndarray of shape (..., n)
        Each row's share of its group: positive in one, and negative in the other.
    """
    order = values.argsort()
    ends_a_tie = np.append(np.diff(values[order]) > 0, True)
    gaps = contrasts[..., order].cumsum(axis=-1)[..., ends_a_tie]
    return np.abs(gaps).max(axis=-1).round(12)


def evenly_drawn(weights: Floats, count: int) -> Ints:
    """Return ``count`` positions that stand for weighted rows, without any randomness."""
    totals = weights.cumsum()
    return totals.searchsorted((np.arange(count) + 0.5) / count * totals[-1])
