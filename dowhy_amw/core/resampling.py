"""Bootstrap draws, half-splits and folds. Clusters stay whole, and so do the copies of a row."""

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.sample import Sample

# Each fold's outcomes rank the other folds, which can double the variance of a statistic.
BETWEEN_FOLDS = 2.0


def bootstrap_draw(sample: Sample, rng: np.random.Generator) -> Sample:
    """Draw as many rows or clusters as there are, with replacement and without regard to arm."""
    return sample.resampled(bootstrap_counts(sample, rng))


def bootstrap_counts(sample: Sample, rng: np.random.Generator) -> Ints:
    """Return each row's copies in such a draw."""
    unit, _, counts = _units(sample, sample.cluster)
    size = int(counts.sum())
    drawn = rng.integers(size, size=size)
    if size > len(counts):
        drawn = np.arange(len(counts)).repeat(counts)[drawn]
    return np.bincount(drawn, minlength=len(counts))[unit]


def split_in_half(sample: Sample, rng: np.random.Generator) -> tuple[Sample, Sample]:
    """Split each arm at random into two halves."""
    second = _dealt(sample, sample.cluster, 2, rng)
    return sample.resampled(sample.counts * (1 - second)), sample.resampled(sample.counts * second)


def deal(sample: Sample, num_parts: int, rng: np.random.Generator) -> Ints:
    """Return each row's part, with every arm spread evenly. A cluster goes by its main arm."""
    return _dealt(sample, sample.together, num_parts, rng)


def _dealt(sample: Sample, cluster: Ints | None, num_parts: int, rng: np.random.Generator) -> Ints:
    unit, arm, _ = _units(sample, cluster)
    shuffled = rng.permutation(len(arm))
    arm_in_order = arm[shuffled]
    part = np.empty(len(arm), dtype=np.intp)
    for level in range(sample.num_levels):
        members = shuffled[arm_in_order == level]
        part[members] = np.arange(len(members)) % num_parts
    return part[unit]


def _units(sample: Sample, cluster: Ints | None) -> tuple[Ints | slice, Ints, Ints]:
    """Return each row's unit of resampling, and each unit's arm and copies."""
    if cluster is None:
        return slice(None), sample.arm, sample.counts
    unit = (np.cumsum(np.bincount(cluster) > 0) - 1)[cluster]
    size = unit.max() + 1
    levels = sample.num_levels
    by_arm = np.bincount(unit * levels + sample.arm, minlength=size * levels).reshape(size, levels)
    counts = np.empty(size, dtype=np.intp)
    counts[unit] = sample.counts
    return unit, by_arm.argmax(axis=1), counts


def means_by_fold(values: Floats, fold: Ints, mass: Floats) -> Floats:
    """Return, for each row, the weighted mean of its fold."""
    sizes = np.bincount(fold, mass).clip(min=1e-300)
    return (np.bincount(fold, mass * values) / sizes)[fold]


def ranked_groups(effects: Floats, fold: Ints, mass: Floats, count: int) -> Ints:
    """Cut each fold into groups of about equal weight, by rising effect. Ties stay together."""
    groups = np.zeros(len(effects), dtype=np.intp)
    for which in np.unique(fold):
        rows = np.flatnonzero(fold == which)
        tie = np.unique(effects[rows], return_inverse=True)[1]
        weights = np.bincount(tie, mass[rows])
        middles = (weights.cumsum() - weights / 2) / (weights.sum() or 1.0)
        groups[rows] = (count * middles[tie]).clip(max=count - 1)
    return groups
