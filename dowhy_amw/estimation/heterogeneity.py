"""Whether the effect differs between rows, by how much, and with which covariates."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.estimator.terms import MatchedSample
from dowhy_amw.core.joint import heterogeneity
from dowhy_amw.core.matching.score_model import Matches
from dowhy_amw.core.models.cross_fitting import FOLDS
from dowhy_amw.core.resampling import deal
from dowhy_amw.core.runner import Runner, Stream, one_blas_thread
from dowhy_amw.core.sample import ARMS, TREATED
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.group_effects import ConditionalEffects
from dowhy_amw.estimation.row_effects import RowEffects

# There are five groups if each then has this many rows of the smaller arm, and otherwise three.
_ROWS_PER_GROUP = 30
_SHUFFLED_ROWS = 1000


class Ranking:
    """Each row's effect as predicted by a joint model that did not see its outcome.

    Attributes
    ----------
    p_value : float
    groups : ConditionalEffects
        The AMW effect in groups of rising prediction.
    """

    @one_blas_thread()
    def __init__(self, analysis: Analysis) -> None:
        self._rows, fit = RowEffects(analysis, "heterogeneity()"), analysis.fit
        sample, runner, joint = fit.sample, fit.options.fold_runner(), fit.matched.joint
        assert joint is not None
        fold = deal(sample, FOLDS, runner.generator(Stream.RANKING))
        task = partial(
            _without_fold, fit.outcome.tuned_as(fit.matched), fit.matched, fold, runner.seed
        )
        held_out = np.empty((2, len(fold)))
        try:
            parts = runner.map(task, np.unique(fold).tolist(), Stream.RANKING)
        except FitError as error:
            raise ValueError(
                f"Cannot predict the effect of {fit.study.treatment.name!r} from four fifths of "
                f"the rows: {error}. There are too few to look for differences."
            ) from None
        held_out[:, np.argsort(fold, kind="stable")] = np.hstack(parts)

        weights = sample.mass * joint.precision * fit.inside * (sample.arm <= TREATED)
        self.p_value = heterogeneity.p_value(
            sample, joint.inputs.logits[0], held_out, fold, weights
        )
        self._effects, self._mass = (
            held_out[1] - held_out[0],
            sample.mass * sample.in_target * fit.inside,
        )
        count = (
            5
            if min(np.count_nonzero(weights[sample.arm == arm]) for arm in ARMS)
            >= 5 * _ROWS_PER_GROUP
            else 3
        )
        self._group = heterogeneity.ranked_groups(self._effects, fold, self._mass, count)
        ranks = np.ones(len(fit.study.index), dtype=np.intp)
        ranks[sample.rows] += self._group
        self.groups = ConditionalEffects(analysis, [pd.Series(ranks, name="rank")])

    def predicted(self) -> pd.Series:
        """Return each group's mean prediction, by its rank from one."""
        totals, sizes = (np.bincount(self._group, own * self._mass) for own in (self._effects, 1))
        return pd.Series(totals[sizes > 0] / sizes[sizes > 0], 1 + np.flatnonzero(sizes))

    @cached_property
    def drivers(self) -> pd.DataFrame:
        """How far shuffling each covariate among the target's rows moves their effects."""
        fit = self._rows.analysis.fit
        rng, shares = (
            fit.options.runner().generator(Stream.RANKING, 1),
            self._mass / self._mass.sum(),
        )
        first, second = fit.sample.rows[rng.choice(len(shares), (2, _SHUFFLED_ROWS), p=shares)]
        frame, names = self._rows.rows(None)[self._rows.columns], self._rows.covariates
        exact = fit.options.exact or ()
        copies = {
            column: frame[column]
            .iloc[
                np.concatenate(
                    [
                        # The exact columns move together, since only some of their pairs exist.
                        second if column == name or {column, name} <= {*exact} else first
                        for name in (None, *names)
                    ]
                )
            ]
            .reset_index(drop=True)
            for column in frame.columns
        }
        own, *moved = self._rows.at(pd.DataFrame(copies))[1].estimate.reshape(1 + len(names), -1)
        importance = np.sqrt(np.square(moved - own).mean(axis=1) / 2)
        table = pd.DataFrame(
            {"covariate": pd.Series(names, dtype=object), "importance": importance}
        )
        return table.sort_values("importance", ascending=False, kind="stable", ignore_index=True)


def _without_fold(
    model: OutcomeModel, matched: MatchedSample, fold: Ints, seed: int, which: int
) -> Floats:
    """Return a fold's outcomes under both arms, from models in which its rows have no weight."""
    sample = replace(matched.sample, weight=matched.sample.mass * (fold != which))
    fits = model.unadjusted(sample, list(ARMS), Runner(seed + which))
    matches = Matches(sample, matched.scores, matched.pools, None)
    joint = replace(model, groups=None).adjusted(matches, fits, ()).joint
    assert joint is not None
    return joint.predicted[:, fold == which]
