"""A fit's standard errors and intervals, each computed once and only when asked for."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from dowhy_amw.alerts import Doubt, Doubts, warn
from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.bootstrap import Bootstrap, of_terms
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.pipeline import Pipeline
from dowhy_amw.core.estimator.terms import MatchedSample, Terms
from dowhy_amw.core.runner import Repeats, one_blas_thread
from dowhy_amw.core.sample import SIGNS
from dowhy_amw.core.uncertainty.laws import Draws, Uncertainty, Wald, over_repeats, tail_rank
from dowhy_amw.core.uncertainty.variance import Influence, Linearised
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.packing import PackedFits
from dowhy_amw.estimation.redraws import about_draws
from dowhy_amw.inputs.options.arguments import check_level, check_num_simulations
from dowhy_amw.inputs.options.declared import require_analytic

T = TypeVar("T")


class SharedDraws:
    """One set of bootstrap draws, for the fits of one outcome or of several that share a score.

    Attributes
    ----------
    issued : set of Doubt
        The warnings that any of them has issued.
    """

    def __init__(self, fits: list[Fit]) -> None:
        self._fits: list[Fit] | PackedFits = fits
        self.issued: set[Doubt] = set()
        self._means: dict[int, list[Repeats[tuple[float, float]]]] = {}

    def __getstate__(self) -> dict[str, Any]:
        fits = self._fits
        return vars(self) | {"_fits": PackedFits.of(fits) if isinstance(fits, list) else fits}

    @property
    def fits(self) -> list[Fit]:
        """One for each outcome."""
        if isinstance(self._fits, PackedFits):
            self._fits = self._fits.unpacked()
        return self._fits

    def has_run(self, count: int) -> bool:
        """Say whether `means` would return at once."""
        return count in self._means

    def means(self, count: int) -> list[Repeats[tuple[float, float]]]:
        """Return each outcome's control and treated mean in each draw, computed once."""
        if count not in self._means:
            means = partial(Terms.means, subgroup=self.fits[0].subgroup)
            self._means[count] = self.run(partial(of_terms, means), count)
        return self._means[count]

    def run(self, statistic: Callable[[MatchedSample, int], T], count: int) -> list[Repeats[T]]:
        """Return, for each outcome, a statistic of each draw's matched sample and K."""
        first, options = self.fits[0], self.fits[0].options
        if options.sample_effect:
            require_analytic("bootstrap")
        k = options.k_search() if options.reselect_k else first.k
        runner = options.runner(slow=options.has_learner or options.reselect_k)
        with one_blas_thread():
            pipeline = Pipeline(first.score, tuple(fit.outcome for fit in self.fits))
            pipeline = pipeline.warmed([fit.matched for fit in self.fits])
        recipe = Bootstrap(first.given, pipeline, k, first.subgroup, runner)
        try:
            return recipe.run(statistic, count)
        except FitError as error:
            raise ValueError(
                f"Cannot bootstrap the effect of {first.study.treatment.name!r}: {error}. "
                "Use fewer covariates or more rows."
            ) from None


class Inference:
    """The bootstrap and the analytic inference for one fit.

    Parameters
    ----------
    draws : SharedDraws
    position : int
        The fit's place among them.
    doubts : Doubts
        Gets the warnings about the draws.
    """

    def __init__(self, draws: SharedDraws, position: int, doubts: Doubts) -> None:
        self._draws, self._position, self._doubts = draws, position, doubts
        self._when_drawing: list[Doubt] = []
        self._latest: Uncertainty | None = None
        self._shown: Fit | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_analytic"}

    @property
    def fit(self) -> Fit:
        """The fit."""
        return self._shown or self._draws.fits[self._position]

    def showing(self, fit: Fit) -> "Inference":
        """Return a view that shares the draws, for the same fit under other names."""
        view = object.__new__(Inference)
        vars(view).update(vars(self), _shown=fit)
        return view

    @property
    def influences(self) -> list[Influence]:
        """The source of analytic variances in each repeat."""
        fit = self.fit
        pairs = zip(fit.repeated_terms, fit.repeats, strict=True)
        means = fit.row_means if fit.options.sample_effect else [None] * len(fit.repeats)
        return [
            Influence(terms, fit.score, fit.outcome, matched, row_means=own)
            for (terms, matched), own in zip(pairs, means, strict=True)
        ]

    @property
    def influence(self) -> Influence:
        """That of the first repeat."""
        return self.influences[0]

    def wald_of(self, subgroup: Bools | None, contrast: Mapping[int, float] = SIGNS) -> Wald:
        """Return the analytic inference for a combination of the arms' means in some rows."""
        return over_repeats([own.wald(subgroup, contrast) for own in self.influences])

    def warn_when_drawing(self, doubts: Iterable[Doubt]) -> None:
        """Keep some warnings that matter only if a bootstrap is run."""
        self._when_drawing += doubts

    def uncertainty(self, method: str | None = None, count: int | None = None) -> Uncertainty:
        """Return the effect's sampling distribution, which is computed once."""
        if (method or self.fit.options.inference) == "bootstrap":
            means, redrawn = self.drawn_means(count)
            self._latest = Draws(means[:, 1] - means[:, 0], redrawn, self._limit)
        else:
            self._latest = self.wald()
        return self._latest

    @property
    def is_ready(self) -> bool:
        """Whether `uncertainty` needs no new draws."""
        options = self.fit.options
        return options.inference == "analytic" or self._draws.has_run(options.num_simulations)

    def at_hand(self) -> Uncertainty | None:
        """Return the distribution that was last asked for, or any that needs no new draws."""
        return self._latest or (self.uncertainty() if self.is_ready else None)

    def wald(self) -> Wald:
        """Return the effect's analytic inference, which is computed once."""
        return self._analytic[0]

    @property
    def outcome_weights(self) -> Floats:
        """The slope of the first repeat's estimate in each row's outcome, through every fit."""
        return self._analytic[1].outcome_weights

    @cached_property
    def cautious(self) -> tuple[Wald, float]:
        """A joint fit's arm-by-arm answer, and the standard error of their difference."""
        other = Inference(SharedDraws([self.fit.cautious()]), 0, Doubts())
        ours, theirs = self._analytic[1], other._analytic[1]
        apart = replace(theirs, influence=ours.influence - theirs.influence)
        return other.wald(), float(np.sqrt(self.influence.covariance_of([apart])[0, 0]))

    @cached_property
    def _analytic(self) -> tuple[Wald, Linearised]:
        (first, *others), subgroup = self.influences, self.fit.subgroup
        found = first.of_means(subgroup)
        laws = [first.wald_from(*found, SIGNS), *(own.wald(subgroup) for own in others)]
        return replace(over_repeats(laws), limit=self._limit), found[2]

    def drawn_means(self, count: int | None = None) -> tuple[Floats, int]:
        """Return each draw's control and treated mean, and how many were redrawn."""
        repeats = self._checked(self._draws.means(self._count(count)))
        return np.array(repeats.values), repeats.redrawn

    def num_redrawn(self) -> int:
        """Count the bootstrap draws that were replaced; analytic inference makes none."""
        return self.drawn_means()[1] if self.fit.options.inference == "bootstrap" else 0

    def bootstrap(self, statistic: Callable[[Terms], T], count: int | None = None) -> Repeats[T]:
        """Return a statistic of each draw's terms. Every statistic sees the same resamples."""
        return self.bootstrap_matches(partial(of_terms, statistic), count)

    def bootstrap_matches(
        self, statistic: Callable[[MatchedSample, int], T], count: int | None = None
    ) -> Repeats[T]:
        """Return a statistic of each draw's matched sample and K."""
        return self._checked(self._draws.run(statistic, self._count(count)))

    def level(
        self, level: float | None, method: str | None = None, count: int | None = None
    ) -> float:
        """Return the confidence level to use, with a warning if the draws are too few for it."""
        level = self.fit.options.confidence_level if level is None else check_level(level)
        count = self._count(count)
        if (method or self.fit.options.inference) == "bootstrap" and not tail_rank(count, level):
            warn(
                f"{count} bootstrap draws are too few for a {100 * level:g}% interval: this is "
                f"their range, which is too narrow. Raise num_simulations to {2 / (1 - level):.0f} "
                "at the very least."
            )
        return level

    def interval(
        self, level: float | None, method: str | None = None, count: int | None = None
    ) -> tuple[float, float]:
        """Return the effect's confidence interval."""
        level = self.level(level, method, count)
        return self.uncertainty(method, count).interval(level)

    @property
    def _limit(self) -> float:
        return self.fit.study.outcome.largest_effect

    def _checked(self, by_outcome: list[Repeats[T]]) -> Repeats[T]:
        repeats = by_outcome[self._position]
        self._doubts.report(about_draws(repeats.redrawn, len(repeats.values)))
        self._doubts.report(self._when_drawing)
        return repeats

    def _count(self, count: int | None) -> int:
        return self.fit.options.num_simulations if count is None else check_num_simulations(count)
