"""Rows that drop out, one visit after another, by their arm, covariates and earlier outcomes."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import ARMS, TREATED, Sample
from dowhy_amw.core.unobserved.completion import HEAVIEST, Completion, Visit, logistic_influence


@dataclass(frozen=True, eq=False)
class GapModel:
    """A regression on what was known before a visit, and perhaps a stack that may do better."""

    regression: AnyRegression
    flexible: Flexible | None = None

    def learnt(self, sample: Sample, runner: Runner) -> Floats | None:
        """Return the stack's held-out predictions, unless a line does as well."""
        if self.flexible is None or not sample.mass.any():
            return None
        found = self.flexible.if_not_linear(sample, runner)
        return None if found is None else found[0]


@dataclass(frozen=True, eq=False)
class Dropout:
    """The models of each visit at which rows drop out.

    Attributes
    ----------
    visits : tuple
        For each, the rows of the full sample that were seen at it and at all before, the model of
        the chance of staying, and that of the outcome.
    """

    visits: tuple[tuple[Bools, GapModel, GapModel], ...]

    def complete(self, sample: Sample, runner: Runner) -> tuple[Floats, tuple[Completion, ...]]:
        """Return the completed outcome, and its steps from the last visit back to the first."""
        outcome, steps = sample.outcome.copy(), []
        for visit, (seen, of_staying, of_outcome) in reversed(list(enumerate(self.visits))):
            is_due = sample.arm <= TREATED
            if visit:
                is_due &= self.visits[visit - 1][0][sample.rows]
            due, positions = sample.resampled(sample.counts * is_due), np.flatnonzero(is_due)
            if (stayed := seen[due.rows]).all():
                continue
            staying = replace(due, outcome=stayed.astype(np.float64), outcome_levels=(0.0, 1.0))
            chances = of_staying.learnt(staying, runner)
            known = replace(due, outcome=outcome[positions], weight=due.mass / due.counts * stayed)
            expected = of_outcome.learnt(known, runner)
            for own in map(due.members, ARMS):
                if stayed[own].all():
                    continue
                rows, stays = positions[own], stayed[own]
                if chances is None:
                    fitted = of_staying.regression, due.rows[own], due.mass[own], stays
                    chance = _logistic_chance(*fitted)
                    through = partial(_through_chance, *fitted, chance)
                else:
                    chance = chances[own].clip(min=stays.mean() / HEAVIEST)
                    through = None
                weights = stays / np.where(stays, chance, 1.0)
                model = of_outcome.regression, [] if expected is None else [expected[own]]
                steps.append(Visit(sample, rows, outcome[rows], weights, *model, through))
                outcome[rows] = steps[-1].values
        return outcome, tuple(steps)


def _logistic_chance(regression: AnyRegression, rows: Ints, mass: Floats, stayed: Bools) -> Floats:
    return np.asarray(expit(regression.logistic(rows, mass, stayed.astype(np.intp))[0][0, rows]))


def _through_chance(
    regression: AnyRegression,
    rows: Ints,
    mass: Floats,
    stayed: Bools,
    chance: Floats,
    slope: Floats,
) -> Floats:
    columns = regression.columns(rows, mass).take(rows)
    return logistic_influence(columns, mass, stayed, chance, slope * (chance - 1))
