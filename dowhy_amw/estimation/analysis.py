"""A fit with its inference. Only this file chooses between the bootstrap and the analytic one."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from dowhy_amw.alerts.alert import Alert, issue_once
from dowhy_amw.alerts.estimate import Interval
from dowhy_amw.alerts.readers import PYTHON_USER, Reader
from dowhy_amw.core.adjustment.adjustment import Linearised
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.bootstrap import JointStatistic, Redrawn, Statistic, bootstrap
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.runner import Repeats, one_blas_thread
from dowhy_amw.core.sample import SIGNS
from dowhy_amw.core.uncertainty.estimates import Distribution, Draws, Wald, tail_rank
from dowhy_amw.core.uncertainty.influence import Contrast, Influence, covariance_of_totals
from dowhy_amw.estimation.fit import Fit, by_arm
from dowhy_amw.estimation.pickling import KeptFits
from dowhy_amw.inputs.options.arguments import check_level, check_num_simulations
from dowhy_amw.inputs.options.parsing import require_analytic
from dowhy_amw.version import SameVersionOnly

T = TypeVar("T")

# Above this share of lost draws, those that are left no longer stand for all.
MANY_LOST_DRAWS = 0.05


class Cautious(NamedTuple):
    """The answer of an adjustment that assumes less, and the standard error of the difference.

    ``untilted`` is its estimate without any tilt of the weights.
    """

    effect: Wald
    error_of_difference: float
    untilted: float


class Analysis(SameVersionOnly):
    """One outcome's fit, with inference that is computed when it is first asked for.

    Nothing outside changes it, and all that it keeps could be computed again. So no answer depends
    on an earlier call. Where a method takes a ``method`` or a ``count`` of draws, the default is
    the plan's.

    Attributes
    ----------
    reader : Reader
        Who asked for it.
    position : int
        Its place among the outcomes, or the arms, that share a score.
    """

    def __init__(self, fits: list[Fit], reader: Reader = PYTHON_USER) -> None:
        self.reader = reader
        self.position = 0
        # The analyses of all outcomes, or of all arms, share these three.
        self._fits = KeptFits(fits)
        self._means_by_count: dict[int, Repeats[list[Floats]]] = {}
        self._issued: set[str] = set()
        self._alerts: list[Alert] = []
        self._alerts_when_drawing: list[Alert] = []
        self._derived: dict[Hashable, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_expanded"}
        return state | {"_derived": {}}

    @classmethod
    def of_each(cls, fits: list[Fit], reader: Reader = PYTHON_USER) -> list["Analysis"]:
        """Return the analyses of some fits that share a score."""
        first = cls(fits, reader)
        return [first._copy(position=position, _derived={}) for position in range(len(fits))]

    @classmethod
    def of(cls, fit: Fit) -> "Analysis":
        """Return the analysis of one fit."""
        return cls([fit])

    def _copy(self, **changes: Any) -> "Analysis":
        copied = object.__new__(Analysis)
        vars(copied).update(vars(self), **changes)
        return copied

    @property
    def fit(self) -> Fit:
        """The fit."""
        return self._fits()[self.position]

    def within(self, groups: Ints) -> "Analysis":
        """Return the analysis that is right within some groups of the study's rows."""
        fit = self.fit.within(groups)
        return self if fit is self.fit else Analysis.of(fit)

    def derived(self, function: Callable[..., T], *arguments: Hashable) -> T:
        """Return ``function(self, *arguments)``, computed once. It must depend on nothing else."""
        key = function, *arguments
        if key not in self._derived:
            self._derived[key] = function(self, *arguments)
        return cast(T, self._derived[key])

    # Warnings.

    def with_alerts(
        self, alerts: Iterable[Alert], when_drawing: Iterable[Alert] = ()
    ) -> "Analysis":
        """Issue some alerts, and return a copy that has them. Others wait for a bootstrap."""
        return self._copy(
            _alerts=issue_once([*self._alerts, *alerts], self._issued, self.reader),
            _alerts_when_drawing=[*self._alerts_when_drawing, *when_drawing],
        )

    @property
    def alerts(self) -> list[Alert]:
        """Those about the estimate, and about its own bootstrap once that has run."""
        if not (self._is_drawn() and self.is_ready):
            return list(self._alerts)
        draws = self._means_by_count[self._count(None)]
        return [*self._alerts, *self._alerts_about(draws)]

    # Inference of whichever kind was asked for.

    def effect(self, method: str | None = None, count: int | None = None) -> Distribution:
        """Return the effect with its distribution."""
        if not self._is_drawn(method):
            return self.wald
        control, treated = np.transpose(self._drawn_means(count).values)
        limit = self.fit.study.outcome.largest_effect
        return Draws(self.fit.estimate, treated - control, limit=limit)

    def of_means(self, function: Callable[[Floats], Any], slopes: Contrast) -> Distribution:
        """Return a function of the arms' means, which it takes along its first axis.

        ``slopes`` holds its derivative in each mean that it depends on.
        """
        if self._is_drawn():
            drawn = np.transpose(self._drawn_means().values)
            return Draws(float(function(self.fit.means)), function(drawn))
        return self.wald_of_means(function, slopes)

    def estimates(self, statistic: Statistic[Floats], analytic: Callable[[], Wald]) -> Distribution:
        """Return any estimates, given how to compute them and their analytic inference."""
        return self.joint_estimates(partial(_of_one, self.position, statistic), analytic)

    def joint_estimates(
        self, statistic: JointStatistic[Floats], analytic: Callable[[], Wald]
    ) -> Distribution:
        """Return the same for a statistic of all the fits that share this one's score."""
        if not self._is_drawn():
            return analytic()
        repeats = zip(*(fit.repeats for fit in self._fits()), strict=True)
        with one_blas_thread():
            by_repeat = [statistic(fits) for fits in repeats]
        return Draws(np.mean(by_repeat, axis=0), np.array(self.joint_bootstrap(statistic)))

    def drawn_means(self) -> Floats | None:
        """Return the two means in each draw, shape (draws, 2), unless inference is analytic."""
        return np.array(self._drawn_means().values) if self._is_drawn() else None

    def level(
        self, level: float | None = None, method: str | None = None, count: int | None = None
    ) -> float:
        """Return the confidence level to use, with a warning if the draws are too few for it."""
        level = self.fit.plan.level if level is None else check_level(level)
        count = self._count(count)
        if self._is_drawn(method) and not tail_rank(count, level):
            Interval.FEW_DRAWS(count=count, percent=100 * level, needed=2 / (1 - level)).issue(
                self.reader
            )
        return level

    def interval(
        self, level: float | None, method: str | None = None, count: int | None = None
    ) -> tuple[float, float]:
        """Return the effect's confidence interval."""
        level = self.level(level, method, count)
        return self.effect(method, count).interval(level)

    def batches(self, fits: Iterable[Fit]) -> Iterator[list["Analysis"]]:
        """Yield the analyses of further fits: together if they share draws, and else one by one."""
        if not self._is_drawn():
            yield from ([Analysis.of(fit)] for fit in fits)
        elif together := list(fits):
            yield Analysis.of_each(together)

    @property
    def is_ready(self) -> bool:
        """Whether `effect` needs no new draws."""
        return not self._is_drawn() or self._count(None) in self._means_by_count

    def num_redrawn(self) -> int:
        """Count the bootstrap draws that were replaced."""
        return self._drawn_means().redrawn if self._is_drawn() else 0

    # Analytic inference, which the checks use whatever was asked for.

    @property
    def influences(self) -> list[Influence]:
        """The linear approximation of each repeat."""
        fit = self.fit
        row_means = fit.row_means if fit.plan.is_for_sample else [None] * len(fit.repeats)
        return [
            Influence(fit.score, matched, row_means=means)
            for matched, means in zip(fit.repeats, row_means, strict=True)
        ]

    @property
    def wald(self) -> Wald:
        """The effect with its analytic distribution."""
        return self._expanded[0]

    @property
    def error(self) -> Linearised:
        """The first repeat's error, as a sum over the rows."""
        return self._expanded[1]

    def wald_in(self, subgroup: Bools | None, contrast: Contrast = SIGNS) -> Wald:
        """Return a combination of the arms' means in some rows."""
        return Wald.over_repeats([repeat.wald(subgroup, contrast) for repeat in self.influences])

    def wald_of_means(self, function: Callable[[Floats], Any], slopes: Contrast) -> Wald:
        """Return `of_means` by the delta method."""
        linear = self.wald_in(self.fit.subgroup, slopes)
        return replace(linear, estimate=float(function(self.fit.means)))

    @cached_property
    def cautious(self) -> Cautious | None:
        """The answer that the estimate should be checked against, if there is one."""
        adjustment = self.fit.outcome.adjustment.cautious
        if adjustment is None:
            return None
        other = Analysis.of(self.fit.with_adjustment(adjustment))
        difference = replace(other.error, influence=self.error.influence - other.error.influence)
        variance = self.influences[0].covariance_of([difference])[0, 0]
        return Cautious(other.wald, math.sqrt(variance), other.fit.untilted().estimate)

    @cached_property
    def _expanded(self) -> tuple[Wald, Linearised]:
        first, *others = self.influences
        expansion = first.expand(self.fit.subgroup)
        repeats = [first.wald_from(expansion), *(other.wald(self.fit.subgroup) for other in others)]
        limit = self.fit.study.outcome.largest_effect
        return replace(Wald.over_repeats(repeats), limit=limit), expansion.error

    # The bootstrap.

    def bootstrap(self, statistic: Statistic[T]) -> list[T]:
        """Return a statistic of each draw. Every statistic sees the same resamples."""
        return self.joint_bootstrap(partial(_of_one, self.position, statistic))

    def joint_bootstrap(self, statistic: JointStatistic[T]) -> list[T]:
        """Return the same for a statistic of all the fits that share this one's score."""
        return self._checked(self._draw(statistic, self._count(None))).values

    def _drawn_means(self, count: int | None = None) -> Repeats[Floats]:
        count = self._count(count)
        if count not in self._means_by_count:
            self._means_by_count[count] = self._draw(partial(_means, self.fit.subgroup), count)
        draws = self._checked(self._means_by_count[count])
        return Repeats([means[self.position] for means in draws.values], draws.redrawn)

    def _draw(self, statistic: JointStatistic[T], count: int) -> Repeats[T]:
        if self.fit.plan.is_for_sample:
            require_analytic("bootstrap")
        try:
            return bootstrap(list(map(_redrawn, by_arm(self._fits()))), statistic, count)
        except FitError as error:
            raise ValueError(
                f"Cannot bootstrap the effect of {self.fit.study.treatment.name!r}: {error}. Use "
                "fewer covariates or more rows."
            ) from None

    def _checked(self, draws: Repeats[T]) -> Repeats[T]:
        issue_once(self._alerts_about(draws), self._issued, self.reader)
        return draws

    def _alerts_about(self, draws: Repeats[T]) -> Iterator[Alert]:
        consequence = "the interval may be too narrow"
        yield from check_redrawn(draws.redrawn, len(draws.values), "bootstrap draws", consequence)
        yield from self._alerts_when_drawing

    def _is_drawn(self, method: str | None = None) -> bool:
        return (method or self.fit.plan.inference) == "bootstrap"

    def _count(self, count: int | None) -> int:
        return self.fit.plan.num_draws if count is None else check_num_simulations(count)


@one_blas_thread()
def _redrawn(fits: list[Fit]) -> Redrawn:
    """Return what each draw fits again, for one arm's fit of each outcome."""
    first = fits[0]
    plan = replace(first.plan, outcomes=tuple(fit.outcome for fit in fits))
    return Redrawn(first.given, plan.warmed([fit.matched for fit in fits]), first.k)


def _of_one(position: int, statistic: Statistic[T], fits: Sequence[MatchedSample]) -> T:
    return statistic(fits[position])


def _means(subgroup: Bools | None, fits: Sequence[MatchedSample]) -> list[Floats]:
    return [matched.means(subgroup) for matched in fits]


def check_redrawn(redrawn: int, kept: int, what: str, consequence: str) -> Iterator[Alert]:
    """Yield an alert if the resamples that were kept no longer stand for all."""
    if redrawn > MANY_LOST_DRAWS * kept:
        yield Interval.REDRAWN(
            redrawn=redrawn, total=redrawn + kept, what=what, consequence=consequence
        )


@one_blas_thread()
def simultaneous_intervals(analyses: Sequence[Analysis], level: float) -> Floats:
    """Return intervals that hold for all of some outcomes at once, shape (outcomes, 2)."""
    effects = [analysis.effect() for analysis in analyses]

    def covariance() -> Floats:
        influences = np.array([analysis.error.influence for analysis in analyses])
        return covariance_of_totals(influences, analyses[0].fit.matched.untrimmed.cluster)

    return effects[0].stacked(effects).intervals_for_all(level, covariance)
