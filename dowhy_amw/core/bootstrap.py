"""The refitting bootstrap, and the inference that one set of its draws gives."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.estimator import MatchedSample, Terms
from dowhy_amw.core.nuisance import Nuisance, fit_nuisance
from dowhy_amw.core.resampling import Runner, Stream, bootstrap_draw
from dowhy_amw.core.sample import Sample
from dowhy_amw.core.selection import KSearch


def tail_rank(count: int, level: float) -> int:
    """Return the rank of an interval's ends among ``count`` draws, or zero if they are too few."""
    # The nudge stops 1 - level from rounding a whole number down.
    return math.floor((count + 1) * (1 - level) / 2 + 1e-9)


@dataclass(frozen=True, eq=False)
class Draws:
    """One quantity's bootstrap values, and how many draws had to be replaced."""

    values: Floats
    redrawn: int = 0

    def std_error(self) -> float:
        """Return the standard deviation of the draws."""
        return float(self.values.std(ddof=1))

    def interval(self, level: float) -> tuple[float, float]:
        """Return the percentile interval.

        Its ends are draws, not interpolated, so it leaves out zero exactly when
        ``p_value() <= 1 - level``. With too few draws it is their range.
        """
        rank = max(1, tail_rank(len(self.values), level))
        ordered = np.sort(self.values)
        return float(ordered[rank - 1]), float(ordered[-rank])

    def p_value(self) -> float:
        """Return the two-sided p-value for no effect."""
        beyond_zero = min(int((self.values <= 0).sum()), int((self.values >= 0).sum()))
        return min(1.0, 2 * (beyond_zero + 1) / (len(self.values) + 1))


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The recipe for an estimate's draws.

    Attributes
    ----------
    sample : Sample
    full_fit : Nuisance
    k : int or KSearch
        The K to hold, or how to choose it again in each draw.
    subgroup : ndarray of shape (n,), or None
    runner : Runner
    """

    sample: Sample
    full_fit: Nuisance
    k: int | KSearch
    subgroup: Bools | None
    runner: Runner

    def effect(self, count: int) -> Draws:
        """Bootstrap the effect."""
        repeats = self.runner.repeat(self._effect, count, Stream.BOOTSTRAP)
        return Draws(np.array(repeats.values), repeats.redrawn)

    def group_effects(self, count: int, groups: Ints, num_groups: int) -> list[Draws]:
        """Bootstrap each group's effect, on the same resamples as `effect`.

        A group's draws leave out the resamples in which it has no target row.
        """
        task = partial(self._group_effects, groups, num_groups)
        repeats = self.runner.repeat(task, count, Stream.BOOTSTRAP)
        by_group = np.array(repeats.values).T
        return [Draws(values[~np.isnan(values)], repeats.redrawn) for values in by_group]

    def _refit(self, rng: np.random.Generator) -> Terms:
        draw = bootstrap_draw(self.sample, rng)
        matched = MatchedSample(draw, fit_nuisance(draw, self.full_fit))
        if isinstance(self.k, KSearch):
            inner = Runner(seed=int(rng.integers(2**63)))
            return matched.terms(self.k.run(draw, self.full_fit, inner).k)
        return matched.terms(self.k)

    def _effect(self, rng: np.random.Generator) -> float:
        return self._refit(rng).effect(self.subgroup)

    def _group_effects(self, groups: Ints, num_groups: int, rng: np.random.Generator) -> Floats:
        terms = self._refit(rng)
        # Fails on the draws that `effect` replaces, which keeps the two sets the same.
        terms.effect(self.subgroup)
        return terms.group_effects(groups, num_groups)
