"""Inference across the arms that share a score. See "Several arms" in docs/method.md."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.bootstrap import JointStatistic
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.core.uncertainty.estimates import Distribution, Draws, Wald
from dowhy_amw.core.uncertainty.homogeneity import all_zero
from dowhy_amw.core.uncertainty.influence import Expansion, Influence, wald_of_sum
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit


class Arms:
    """The analyses of one or more arms against one control, for one outcome and population.

    The control's mean is the average of theirs, and another arm's is that plus its effect.
    Wherever the means are numbered, the control's is the first.
    """

    def __init__(self, analyses: Sequence[Analysis]) -> None:
        self.analyses = analyses

    @classmethod
    def of_each_outcome(cls, analyses: Sequence[Analysis]) -> list["Arms"]:
        """Sort the analyses of one question, which are of several outcomes or of several arms."""
        if analyses[0].fit.given.has_several_arms:
            return [cls(analyses)]
        return [cls([analysis]) for analysis in analyses]

    def __len__(self) -> int:
        return len(self.analyses)

    @property
    def fit(self) -> Fit:
        """The first arm's, for all that they share."""
        return self.analyses[0].fit

    @property
    def values(self) -> list[Any]:
        """The treatment's value in the control, and in each arm."""
        treated = (analysis.fit.arm_values[TREATED] for analysis in self.analyses)
        return [self.fit.arm_values[CONTROL], *treated]

    @property
    def repeats(self) -> list[tuple[MatchedSample, ...]]:
        """For each repeat, each arm's fit."""
        return list(zip(*(analysis.fit.repeats for analysis in self.analyses), strict=True))

    @property
    def influences(self) -> list[tuple[Influence, ...]]:
        """For each repeat, the linear approximation of each arm."""
        return list(zip(*(analysis.influences for analysis in self.analyses), strict=True))

    def level(self, level: float | None = None) -> float:
        """Return the confidence level to use."""
        return self.analyses[0].level(level)

    def within(self, groups: Ints) -> "Arms":
        """Return the analyses that are right within some groups of the study's rows."""
        fits = [analysis.fit.within(groups) for analysis in self.analyses]
        if all(fit is analysis.fit for fit, analysis in zip(fits, self.analyses, strict=True)):
            return self
        return Arms(Analysis.of_each(fits))

    def estimates(
        self, statistic: JointStatistic[Floats], analytic: Callable[[], Wald]
    ) -> Distribution:
        """Return any estimates, given how to compute them from each arm's fit, and analytically."""
        return self.analyses[0].joint_estimates(self._of_these(statistic), analytic)

    def bootstrap(self, statistic: JointStatistic[Any]) -> list[Any]:
        """Return a statistic of the arms' fits in each draw."""
        return self.analyses[0].joint_bootstrap(self._of_these(statistic))

    def means(self) -> Distribution:
        """Return the target's mean outcome under the control, and under each arm."""
        on_effects = np.eye(len(self) + 1)[:, 1:]
        return self._combined(on_effects, on_control=1.0)

    def contrasts(self, on_effects: Floats) -> Distribution:
        """Return differences between arms, given their coefficients of shape (q, arms)."""
        limit = self.fit.study.outcome.largest_effect
        return self._combined(on_effects, on_control=0.0).within(limit)

    def table(self, on_effects: Floats) -> dict[str, Any]:
        """Return the usual columns of those, and intervals that hold for all of them at once."""
        contrasts, level = self.contrasts(on_effects), self.level()
        low, high = contrasts.intervals_for_all(
            level, lambda: on_effects @ self._covariance @ on_effects.T
        ).T
        return contrasts.table(level) | {"simultaneous_low": low, "simultaneous_high": high}

    def pairs(self) -> tuple[list[tuple[int, int]], Floats]:
        """Return every pair's numbers, as an arm and what it is held against, and coefficients."""
        pairs = [(arm, versus) for versus, arm in combinations(range(len(self) + 1), 2)]
        on_means = np.eye(len(self) + 1)
        return pairs, np.array([on_means[arm, 1:] - on_means[versus, 1:] for arm, versus in pairs])

    def p_value(self) -> float:
        """Test that no arms differ."""
        effects = self.contrasts(np.eye(len(self)))
        freedom = min(analysis.wald.freedom for analysis in self.analyses)
        if not isinstance(effects, Draws):
            return all_zero(effects.estimate, self._covariance, freedom)
        freedom = min(freedom, effects.num_draws - 1)
        return all_zero(effects.estimate, np.cov(effects.values.T), freedom)

    def _of_these(self, statistic: JointStatistic[Any]) -> JointStatistic[Any]:
        """Return the statistic that picks these arms from all the fits that share their score."""
        return partial(_of_some, [analysis.position for analysis in self.analyses], statistic)

    @cached_property
    def _covariance(self) -> Floats:
        """That of the effects, analytically."""
        repeats = []
        for influences in self.influences:
            effects = [influence.expand(self.fit.subgroup) for influence in influences]
            covariance = influences[0].covariance_of(*([effect.error] for effect in effects))
            estimates = np.array([effect.estimate for effect in effects])
            repeats.append(Wald.of_covariance(estimates, covariance, np.inf))
        return np.asarray(Wald.over_repeats(repeats).covariance)

    def _combined(self, on_effects: Floats, on_control: float) -> Distribution:
        """Return combinations of the effects, each with a multiple of the control's mean."""
        # The coefficients of each analysis's own two means, shape (q, arms, 2).
        factors = np.stack([on_control / len(self) - on_effects, on_effects], axis=-1)
        drawn = [analysis.drawn_means() for analysis in self.analyses]
        if drawn[0] is None:
            return Wald.over_repeats([self._analytic(own, factors) for own in self.influences])
        means = np.array([analysis.fit.means for analysis in self.analyses])
        estimates = (factors * means).sum(axis=2).sum(axis=1)
        return Draws(estimates, np.einsum("qam,adm->dq", factors, np.array(drawn)))

    def _analytic(self, influences: Sequence[Influence], factors: Floats) -> Wald:
        @cache
        def expansion(arm: int, *of_means: float) -> Expansion:
            return influences[arm].expand(self.fit.subgroup, dict(enumerate(of_means)))

        def of_one(by_arm: Floats) -> Wald:
            parts = [
                (influences[arm].matched, expansion(arm, *of_means))
                for arm, of_means in enumerate(by_arm.tolist())
                if any(of_means)
            ]
            return wald_of_sum(parts) if parts else Wald(0.0, 0.0)

        return Wald.stacked([of_one(by_arm) for by_arm in factors])


def _of_some(positions: list[int], statistic: JointStatistic[Any], fits: Sequence[Any]) -> Any:
    return statistic([fits[position] for position in positions])
