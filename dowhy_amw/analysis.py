"""One analysis from checked data to draws. Every door runs this, and it words what went wrong."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from dowhy_amw.alerts import warn, warn_if_many_redrawn
from dowhy_amw.columns import list_values
from dowhy_amw.core.arrays import Ints
from dowhy_amw.core.bootstrap import Bootstrap, Draws, tail_rank
from dowhy_amw.core.errors import FitError, SeparationError, TooFewRowsError
from dowhy_amw.core.estimator import MatchedSample
from dowhy_amw.core.nuisance import Nuisance, fit_nuisance, separates
from dowhy_amw.core.sample import ARM_NAMES, TREATED
from dowhy_amw.core.selection import NUM_SPLITS, NUM_VARIANCE_DRAWS, Selection, largest_candidate
from dowhy_amw.data import Study, Target, read_target
from dowhy_amw.options import Options, check_level, check_num_simulations


def model_covariates(
    covariates: Iterable[Hashable],
    options: Options,
    also_in_outcome: Iterable[Hashable] = (),
    warn_unused: bool = True,
) -> tuple[list[Hashable], list[Hashable]]:
    """Return the covariates of the score and of the outcome models."""
    everything = list(covariates)
    score, outcome = (
        list(everything if own is None else own)
        for own in (options.propensity_covariates, options.outcome_covariates)
    )
    outcome += also_in_outcome
    unused = [name for name in everything if name not in score + outcome]
    if unused and warn_unused:
        warn(
            f"Neither model adjusts for {list_values(unused)}. Add what confounds the effect to "
            "propensity_covariates or outcome_covariates."
        )
    return score, outcome


class Analysis:
    """The fitted estimator for one contrast and one target, with its draws made on demand.

    Parameters
    ----------
    frame : DataFrame
        Shown to a target function, and not kept.
    study : Study
    target : str or callable
    treatment_value, control_value
    options : Options
    is_refit : bool
        A refuter's refit takes as many matches as it can, and repeats no warning about the fit.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        study: Study,
        target: Target,
        treatment_value: Any,
        control_value: Any,
        options: Options,
        is_refit: bool = False,
    ) -> None:
        self.study, self.options = study, options
        arm = study.arms(treatment_value, control_value)
        population, self.subgroup = read_target(frame, target, arm)
        self.target = population if self.subgroup is None else "subgroup"
        self.sample = study.sample(arm, population, options.match_on)
        if not is_refit:
            self._check_enough_donors()

        self.nuisance = self._fit_models()
        self.selection: Selection | None = None
        if options.k == "cv":
            self.selection = self._choose_k()
            self.k = self.selection.k
        else:
            self.k = min(options.k, self.sample.num_donors())
        self.terms = MatchedSample(self.sample, self.nuisance).terms(self.k)
        self.estimate = self.terms.effect(self.subgroup)
        if not is_refit:
            self._warn_about_fit()
        self._draws: dict[int, Draws] = {}

    def draws(self, count: int | None = None) -> Draws:
        """Return the effect's bootstrap draws, which are made once."""
        count = self.options.num_simulations if count is None else check_num_simulations(count)
        if count not in self._draws:
            with self._explaining_bootstrap():
                draws = self._bootstrap().effect(count)
            self._warn_about_draws(draws.redrawn, count)
            self._draws[count] = draws
        return self._draws[count]

    def group_draws(self, groups: Ints, num_groups: int) -> list[Draws]:
        """Return each group's draws, from the same resamples as `draws`."""
        count = self.options.num_simulations
        with self._explaining_bootstrap():
            draws = self._bootstrap().group_effects(count, groups, num_groups)
        self._warn_about_draws(draws[0].redrawn, count)
        return draws

    def level(self, level: float | None, count: int | None = None) -> float:
        """Return the confidence level to use, with a warning if the draws are too few for it."""
        level = self.options.confidence_level if level is None else check_level(level)
        count = self.options.num_simulations if count is None else check_num_simulations(count)
        if not tail_rank(count, level):
            warn(
                f"{count} bootstrap draws are too few for a {100 * level:g}% interval: this is "
                f"their range, which is too narrow. Raise num_simulations to {2 / (1 - level):.0f} "
                "at the very least."
            )
        return level

    def interval(self, level: float | None, count: int | None = None) -> tuple[float, float]:
        """Return the effect's percentile interval."""
        level = self.level(level, count)
        return self.draws(count).interval(level)

    def _bootstrap(self) -> Bootstrap:
        k = self.options.k_search() if self.options.reselect_k else self.k
        return Bootstrap(self.sample, self.nuisance, k, self.subgroup, self.options.runner())

    def _check_enough_donors(self) -> None:
        k, grid, donors = self.options.k, self.options.k_grid, self.sample.num_donors()
        where = f"an arm of {self.study.treatment!r} has only {donors} donors"
        if k != "cv" and k > donors:
            raise ValueError(f'k={k}, but {where}. Use a k of at most {donors}, or k="cv".')
        limit = largest_candidate(self.sample)
        if grid is not None and grid[-1] > limit:
            problem = f"K is chosen on half-samples and {where}, so k_grid can go up to {limit}"
            if grid[0] > limit:
                raise ValueError(f"{problem}. Give it smaller values.")
            warn(f"{problem}. Left out: {list_values(k for k in grid if k > limit)}.")

    def _fit_models(self) -> Nuisance:
        study = self.study
        try:
            return fit_nuisance(self.sample)
        except SeparationError:
            raise ValueError(
                f"Complete separation: the treatment {study.treatment!r} is predicted perfectly "
                f"by {list_values(self._separating_covariates())}, so no treated row resembles a "
                "control. Remove what merely restates the treatment, or with few rows use fewer "
                "covariates. If the arms truly do not overlap, the effect cannot be estimated."
            ) from None
        except TooFewRowsError as error:
            raise ValueError(
                f"Cannot model {study.outcome!r}: for the treatment {study.treatment!r}, {error}. "
                "Use more rows or fewer outcome_covariates."
            ) from None
        except FitError as error:
            raise ValueError(
                f"Cannot fit the models for {study.treatment!r} and {study.outcome!r}: {error}. "
                "Look for extreme values in the covariates."
            ) from None

    def _separating_covariates(self) -> list[Hashable]:
        design, treated = self.study.score_design, self.sample.arm == TREATED
        alone = [
            name
            for name, values in zip(design.sources, design.matrix.T, strict=True)
            if separates(values, treated) or separates(-values, treated)
        ]
        return list(dict.fromkeys(alone)) or design.covariates

    def _choose_k(self) -> Selection:
        try:
            return self.options.k_search().run(self.sample, self.nuisance, self.options.runner())
        except FitError as error:
            raise ValueError(
                f"Cannot choose K for the treatment {self.study.treatment!r}: {error}. "
                "Fix K, as in k=5, or use fewer covariates."
            ) from None

    @contextmanager
    def _explaining_bootstrap(self) -> Iterator[None]:
        try:
            yield
        except FitError as error:
            raise ValueError(
                f"Cannot bootstrap the effect of {self.study.treatment!r}: {error}. "
                "Use fewer covariates or more rows."
            ) from None

    def _warn_about_draws(self, redrawn: int, count: int) -> None:
        warn_if_many_redrawn(redrawn, count, "bootstrap draws", "the interval may be too narrow")

    def _warn_about_fit(self) -> None:
        sample = self.sample
        if self.selection is not None:
            warn_if_many_redrawn(
                self.selection.redrawn,
                NUM_VARIANCE_DRAWS + NUM_SPLITS,
                "resamples for choosing K",
                "the choice is unreliable",
            )
        if sample.outcome_levels is None:
            return
        for arm, predicted in self.nuisance.outcomes.items():
            own = sample.arm == arm
            if separates(predicted[own], sample.outcome[own] == sample.outcome_levels[1]):
                warn(
                    f"The outcome {self.study.outcome!r} is constant or predicted perfectly in "
                    f"the {ARM_NAMES[arm]} arm. Matching has no residuals to correct there, and "
                    "the interval may be too narrow. Use fewer outcome_covariates or more rows."
                )
