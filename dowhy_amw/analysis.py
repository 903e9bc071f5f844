"""One analysis from checked data to inference. Every door runs this."""

import copy
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from dowhy_amw import doubts
from dowhy_amw.alerts import Doubt, warn
from dowhy_amw.columns import list_values
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.bootstrap import Bootstrap, of_terms
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator import MatchedSample, Terms
from dowhy_amw.core.inference import Draws, Uncertainty, Wald, tail_rank
from dowhy_amw.core.runner import Repeats, one_blas_thread
from dowhy_amw.core.selection import Selection, k_by_rule, largest_candidate
from dowhy_amw.core.variance import Influence
from dowhy_amw.data import Study, Target, read_target
from dowhy_amw.fitting import build_models, fit_models
from dowhy_amw.options import Options, check_level, check_num_simulations

T = TypeVar("T")


class Analysis:
    """The fitted estimator for one contrast and one target, with its inference made on demand.

    Parameters
    ----------
    frame : DataFrame or None
        Shown to a target function, and not kept.
    study : Study
    target : str or callable
    treatment_value, control_value
    options : Options
    is_refit : bool
        A refit takes as many matches as it can, and repeats no warning about the fit.

    Attributes
    ----------
    doubts : list of Doubt
        The warnings issued so far.
    """

    def __init__(
        self,
        frame: pd.DataFrame | None,
        study: Study,
        target: Target,
        treatment_value: Any,
        control_value: Any,
        options: Options,
        is_refit: bool = False,
    ) -> None:
        self.study, self.options, self._is_refit = study, options, is_refit
        self.arm_values = (control_value, treatment_value)
        self.doubts: list[Doubt] = []
        arm = study.arms(treatment_value, control_value)
        population, self.subgroup = read_target(frame, study, target, arm)
        self.target = population if self.subgroup is None else "subgroup"
        self.sample = study.sample(arm, population)
        if not is_refit:
            self._check_enough_donors()

        self._fit()
        if not is_refit:
            self._report(doubts.about_fit(self))

    def refitted(self, study: Study) -> "Analysis":
        """Return the analysis of the same rows, target and K, with another study's designs."""
        other = copy.copy(self)
        other.study, other.options = study, self.options.with_fixed_k(self.k)
        other.doubts, other._is_refit = [], True
        other._fit()
        return other

    def retargeted(self, target: str) -> "Analysis":
        """Return the analysis of the same data and options for the ATE, the ATT or the ATC."""
        if target == self.target:
            return self
        control_value, treatment_value = self.arm_values
        return Analysis(None, self.study, target, treatment_value, control_value, self.options)

    @one_blas_thread()
    def _fit(self) -> None:
        study, options, started = self.study, self.options, time.perf_counter()
        self.models = build_models(study, self.sample, options)
        self.nuisance = fit_models(study, self.sample, self.models, options)
        self.seconds_to_fit_models = time.perf_counter() - started
        self.selection: Selection | None = None
        if options.k == "cv":
            self.selection = self._choose_k()
            self.k = self.selection.k
        elif options.k == "rule":
            self.k = k_by_rule(self.sample)
        else:
            self.k = min(options.k, self.sample.num_donors())
        self.matched = MatchedSample(self.sample, self.nuisance, options.match_on)
        self.terms = self.matched.terms(self.k)
        self.estimate = self.terms.effect(self.subgroup)
        self._drawn_means: dict[int, Repeats[tuple[float, float]]] = {}
        self._wald: Wald | None = None

    @property
    def influence(self) -> Influence:
        """The source of analytic variances."""
        return Influence(self.terms, self.models, self.nuisance, self.matched.pools)

    def uncertainty(self, method: str | None = None, count: int | None = None) -> Uncertainty:
        """Return the effect's sampling distribution, which is computed once."""
        if (method or self.options.inference) == "bootstrap":
            means, redrawn = self.drawn_means(count)
            return Draws(means[:, 1] - means[:, 0], redrawn)
        return self.wald()

    def wald(self) -> Wald:
        """Return the effect's analytic inference, which is computed once."""
        if self._wald is None:
            self._wald = self.influence.wald(self.subgroup)
        return self._wald

    def drawn_means(self, count: int | None = None) -> tuple[Floats, int]:
        """Return each draw's control and treated mean, and how many were redrawn."""
        count = self._count(count)
        if count not in self._drawn_means:
            means = partial(Terms.means, subgroup=self.subgroup)
            self._drawn_means[count] = self.bootstrap(means, count)
        return np.array(self._drawn_means[count].values), self._drawn_means[count].redrawn

    def num_redrawn(self) -> int:
        """Count the bootstrap draws that were replaced; analytic inference makes none."""
        return self.drawn_means()[1] if self.options.inference == "bootstrap" else 0

    def bootstrap(self, statistic: Callable[[Terms], T], count: int | None = None) -> Repeats[T]:
        """Return a statistic of each draw's terms. Every statistic sees the same resamples."""
        return self.bootstrap_matches(partial(of_terms, statistic), count)

    def bootstrap_matches(
        self, statistic: Callable[[MatchedSample, int], T], count: int | None = None
    ) -> Repeats[T]:
        """Return a statistic of each draw's matched sample and K."""
        options, count = self.options, self._count(count)
        k = options.k_search() if options.reselect_k else self.k
        runner = options.runner(slow=options.has_learner or options.reselect_k)
        recipe = Bootstrap(self.sample, self.models, self.nuisance, k, self.subgroup, runner)
        try:
            repeats = recipe.run(statistic, count)
        except FitError as error:
            raise ValueError(
                f"Cannot bootstrap the effect of {self.study.treatment!r}: {error}. "
                "Use fewer covariates or more rows."
            ) from None
        self._report(doubts.about_draws(repeats.redrawn, count))
        if not self._is_refit:
            self._report(doubts.about_small_k(self))
        return repeats

    def level(
        self, level: float | None, method: str | None = None, count: int | None = None
    ) -> float:
        """Return the confidence level to use, with a warning if the draws are too few for it."""
        level = self.options.confidence_level if level is None else check_level(level)
        count = self._count(count)
        if (method or self.options.inference) == "bootstrap" and not tail_rank(count, level):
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

    def _count(self, count: int | None) -> int:
        return self.options.num_simulations if count is None else check_num_simulations(count)

    def _report(self, found: Iterable[Doubt]) -> None:
        for doubt in found:
            if doubt not in self.doubts:
                self.doubts.append(doubt)
                warn(doubt.message, doubt.category)

    def _check_enough_donors(self) -> None:
        k, grid, donors = self.options.k, self.options.k_grid, self.sample.num_donors()
        where = f"an arm of {self.study.treatment!r} has only {donors} donors"
        if isinstance(k, int) and k > donors:
            raise ValueError(f'k={k}, but {where}. Use a k of at most {donors}, or k="cv".')
        limit = largest_candidate(self.sample)
        if grid is not None and grid[-1] > limit:
            problem = f"K is chosen on half-samples and {where}, so k_grid can go up to {limit}"
            if grid[0] > limit:
                raise ValueError(f"{problem}. Give it smaller values.")
            left_out = list_values(k for k in grid if k > limit)
            self._report([Doubt(f"{problem}. Left out: {left_out}.")])

    def _choose_k(self) -> Selection:
        models = self.models.frozen(self.sample, self.nuisance).warmed(self.nuisance)
        try:
            return self.options.k_search().run(self.sample, models, self.options.runner())
        except FitError as error:
            raise ValueError(
                f"Cannot choose K for the treatment {self.study.treatment!r}: {error}. "
                "Fix K, as in k=5, or use fewer covariates."
            ) from None
