"""What the analyses of several outcomes have in common, and how it is copied and pickled."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.bootstrap import Bootstrap
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.estimator.plan import Plan
from dowhy_amw.core.runner import Repeats, one_blas_thread
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.fitting import Choice, KnownModels, fit_outcomes
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.options.parsing import require_analytic
from dowhy_amw.inputs.question import Question
from dowhy_amw.inputs.reading import read_studies
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables

T = TypeVar("T")
Statistic = Callable[[MatchedSample], T]


class Shared:
    """The fits that share a score, and their one set of bootstrap draws.

    A pickle keeps the data, and whatever was slow or random to compute. The rest is many times the
    size of the data, and is computed again when it is first used.

    Attributes
    ----------
    issued : set of str
        The warnings that any of them has issued.
    """

    def __init__(self, fits: list[Fit]) -> None:
        self.issued: set[str] = set()
        self._fits = fits
        self._rebuild: Callable[[], list[Fit]] | None = None
        self._drawn_means: dict[int, list[Repeats[Floats]]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fits": [], "_rebuild": self._rebuild or _recipe(self._fits)}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Shared":
        # Fits never change, so a copy shares them, and keeps the columns that a pickle drops.
        copied = Shared(self.fits)
        copied.issued = copy.deepcopy(self.issued, memo)
        copied._drawn_means = dict(self._drawn_means)
        return copied

    @property
    def fits(self) -> list[Fit]:
        """One for each outcome."""
        if self._rebuild is not None:
            self._fits = self._rebuild()
            self._rebuild = None
        return self._fits

    def has_drawn(self, count: int) -> bool:
        """Say whether `drawn_means` would return at once."""
        return count in self._drawn_means

    def drawn_means(self, count: int) -> list[Repeats[Floats]]:
        """Return each outcome's control and treated mean in each draw, computed once."""
        if count not in self._drawn_means:
            means = partial(MatchedSample.means, subgroup=self.fits[0].subgroup)
            self._drawn_means[count] = self.draw(means, count)
        return self._drawn_means[count]

    def draw(self, statistic: Statistic[T], count: int) -> list[Repeats[T]]:
        """Return each outcome's statistic in each draw."""
        first = self.fits[0]
        options = first.options
        if options.sample_effect:
            require_analytic("bootstrap")
        with one_blas_thread():
            plan = Plan(first.score, tuple(fit.outcome for fit in self.fits))
            plan = plan.warmed([fit.matched for fit in self.fits])
        k = options.k_search() if options.reselect_k else first.k
        runner = options.runner(slow=plan.has_learner or options.reselect_k)
        try:
            return Bootstrap(first.given, plan, k, first.subgroup, runner).run(statistic, count)
        except FitError as error:
            raise ValueError(
                f"Cannot bootstrap the effect of {first.study.treatment.name!r}: {error}. Use "
                "fewer covariates or more rows."
            ) from None


def _recipe(fits: list[Fit]) -> Callable[[], list[Fit]]:
    """Return what builds the fits again, without fitting a learner or choosing K."""
    first = fits[0]
    known = []
    for by_outcome in zip(*(fit.repeats for fit in fits), strict=True):
        score = by_outcome[0].score_fits() if first.score.model.is_learner else []
        outcomes = [matched.adjusted.model_fit for matched in by_outcome]
        known.append(KnownModels(score, outcomes if first.outcome.model.is_learner else []))
    return partial(
        _rebuilt,
        table=first.study.source.only(first.study.columns_read),
        variables=first.study.variables,
        options=first.options,
        population="ate" if first.subgroup is not None else first.target,
        arm_values=first.arm_values,
        subgroup=first.subgroup,
        known=known,
        choice=Choice(first.k, [fit.selection for fit in fits]),
    )


def _rebuilt(
    *,
    table: Table,
    variables: Variables,
    options: Options,
    population: str,
    arm_values: tuple[Any, Any],
    subgroup: Bools | None,
    known: list[KnownModels],
    choice: Choice,
) -> list[Fit]:
    studies = read_studies(table, variables, options)
    sample = studies[0].sample(studies[0].treatment.arms(*arm_values), population)
    question = Question(studies, sample, arm_values, subgroup)
    return fit_outcomes(question, options, known=known, choice=choice)
