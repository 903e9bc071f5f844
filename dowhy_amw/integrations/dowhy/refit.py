"""What a refuter's refit knows of the original fit, and the changes to it that make no sense."""

import threading
import warnings
from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand

from dowhy_amw.alerts.alert import AMWWarning
from dowhy_amw.alerts.readers import Reader
from dowhy_amw.analyse import analyse, analyse_quietly
from dowhy_amw.checks.modifiers import check_left_out, modifiers_of_treatment
from dowhy_amw.checks.suite import of_arm
from dowhy_amw.core.arrays import Bools
from dowhy_amw.core.runner import progress_bar
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.options.declared import Options, Trait
from dowhy_amw.inputs.question import Question, Target
from dowhy_amw.inputs.reading import read_studies
from dowhy_amw.inputs.study import Study
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables
from dowhy_amw.integrations.dowhy.estimand import copy_estimand
from dowhy_amw.planning.models import make_runner

_IDLE_SECONDS = 1.0


class FirstFit:
    """How an estimator fits the user's own data. A `Refit` takes its place for a refuter."""

    @property
    def beside(self) -> list[Any]:
        """The arms whose population the estimate is to share."""
        return []

    def variables(self, asked: Variables, options: Options) -> tuple[Variables, int | None]:
        """Return the columns to read, and the position of the outcome if one is under test."""
        return asked, 0 if len(asked.outcomes) == 1 else None

    def check_values(self, study: Study, options: Options) -> None:
        """Raise if the data that were read do not suit this fit."""

    @contextmanager
    def explaining_placebo(self, table: Table, treatment: Hashable) -> Iterator[None]:
        """Give the cure for an error that a refuter's new treatment has caused."""
        yield

    def modifiers_to_leave_out(self, study: Study) -> list[Hashable]:
        """Name the effect modifiers that would change what the average effect means."""
        return modifiers_of_treatment(study)

    def warning_once(self) -> AbstractContextManager[None]:
        """Let the warnings inside through, unless the user has had them."""
        return nullcontext()

    def private(self, estimand: IdentifiedEstimand) -> IdentifiedEstimand:
        """Return an estimand that nothing else can change."""
        return copy_estimand(estimand)

    def reread(self, table: Table, data: Any) -> Table:
        """Return the table of data that are given a second time."""
        return table if data is None else table.reread(data)

    def analyse(
        self, questions: list[Question], options: Options, reader: Reader
    ) -> list[Analysis]:
        """Estimate the effect on each outcome."""
        return analyse(questions, options, reader)


@dataclass(frozen=True, eq=False)
class Refit(FirstFit):
    """The causes that a refuter added, and the study that it started from.

    ``siblings`` lists all the outcomes that were estimated together with that study's, and
    ``earlier`` their fits, whose tuning is used again.
    """

    added_causes: list[Hashable]
    original: Study | None
    siblings: tuple[Hashable, ...] = ()
    earlier: tuple[Fit, ...] = ()

    @property
    def beside(self) -> list[Any]:
        """Those of the original, if it was one of several arms."""
        is_one_of_several = self.earlier and self.earlier[0].given.has_several_arms
        return self.earlier[0].question.compared_values if is_one_of_several else []

    def variables(self, asked: Variables, options: Options) -> tuple[Variables, int | None]:
        """Refuse a new column in the place of one that an option is tied to."""
        outcome = asked.outcomes[0]
        asked = replace(asked, added=self.added_causes)
        if self.original is None:
            return replace(asked, outcomes=[outcome]), 0
        if options.propensity_score is not None and asked.treatment != self.original.treatment.name:
            _refuse_new_treatment(options)
        if options.event is not None and outcome != self.original.outcome.name:
            _refuse_new_times(options)
        position = self.siblings.index(self.original.outcome.name)
        outcomes = [*self.siblings[:position], outcome, *self.siblings[position + 1 :]]
        return replace(asked, outcomes=outcomes), position

    @contextmanager
    def explaining_placebo(self, table: Table, treatment: Hashable) -> Iterator[None]:
        """Advise a permutation, if the placebo lacks an arm or has values that are none."""
        try:
            yield
        except ValueError as error:
            if self.original is None or treatment == self.original.treatment.name:
                raise
            arms = self.original.treatment.levels
            drawn = table.frame({treatment: "treatment"})[treatment].unique()
            if set(drawn) == set(arms):
                raise
            raise ValueError(
                "DoWhy's default placebo is all zeros for a float treatment, and for integers "
                f"takes every value between the arms. Here the arms are {list_values(arms)}, so "
                'pass placebo_type="permute" to refute_estimate.'
            ) from error

    def modifiers_to_leave_out(self, study: Study) -> list[Hashable]:
        """Keep the original's choice, so that the refuter tests the same models."""
        if self.original is None:
            return modifiers_of_treatment(study)
        kept = self.original.variables.modifiers
        return [name for name in study.variables.modifiers if name not in kept]

    @contextmanager
    def warning_once(self) -> Iterator[None]:
        """Hold them back, since the original fit gave them."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AMWWarning)
            yield

    def private(self, estimand: IdentifiedEstimand) -> IdentifiedEstimand:
        """Return it as it is, since a refit was given a copy."""
        return estimand

    def reread(self, table: Table, data: Any) -> Table:
        """Take no second look, since a refuter estimates at once on the frame that it fitted."""
        return table

    def analyse(
        self, questions: list[Question], options: Options, reader: Reader
    ) -> list[Analysis]:
        """Estimate without repeating any warning about the fit."""
        with counting_refit() if make_runner(options).progress else nullcontext():
            return analyse_quietly(questions, replace(options, progress=False), self.earlier)

    def check_values(self, study: Study, options: Options) -> None:
        """Raise if the treatment or the outcome was changed in a way that does not suit it."""
        original = self.original
        if original is None:
            return
        _check_score(original, study, options)
        was, now = original.treatment, study.treatment
        if now.name == was.name and any(level not in was.levels for level in now.levels):
            raise ValueError(
                f"This refuter changes the treatment as if its arms were 0 and 1, and {was.name!r} "
                f"has {list_values(was.levels)}. Code it as 0 and 1, or use "
                'method_name="amw_sensitivity".'
            )
        before, after = original.outcome, study.outcome
        if before.follow_up is not None and after.follow_up is not None:
            if not np.isin(after.follow_up.time, before.follow_up.time).all():
                _refuse_new_times(options)
        elif before.levels not in (None, (0.0, 1.0)) and after.name == before.name:
            levels = np.array(before.levels)
            values = after.values if after.known is None else after.values[after.known]
            is_kept = np.isin(values, levels)
            is_flipped = np.isin(values, 1 - levels)
            if (is_kept | is_flipped).all() and not is_kept.all():
                raise ValueError(
                    f"This refuter flips the outcome as if it were 0 or 1, and {before.name!r} is "
                    f"{levels[0]:g} or {levels[1]:g}. Code it as 0 and 1."
                )


def check_plain_ate(fits: list[Fit], target_units: Any) -> None:
    """Raise unless DoWhy's non-parametric sensitivity analysis would bound this very estimate."""
    fit = fits[0]
    name = "DoWhy's non-parametric-partial-R2 analysis"
    if fit.target != "ate" or isinstance(target_units, pd.DataFrame):
        raise ValueError(
            f"{name} bounds the ATE only, and would mix that bound with this estimate. Estimate "
            "with target_units='ate' for it."
        )
    complications = {
        "other treatment levels": len(fit.study.treatment.levels) > 2,
        "dropped rows": fit.study.kept is not None,
        "a list of outcomes": len(fit.study.variables.outcomes) > 1 and len(fits) > 1,
        "arms other than control 0 and treated 1": fit.arm_values != (0, 1),
        "an outcome given as text": fit.study.outcome.event_label is not None,
    }
    obstacles = fit.options.in_use(Trait.DESIGN)
    obstacles += [complication for complication, applies in complications.items() if applies]
    if obstacles:
        raise ValueError(
            f'{name} knows nothing of {" or ".join(obstacles)}. Use method_name="amw_sensitivity".'
        )


def with_both_estimates(
    analyses: list[Analysis], left_out: list[Hashable], target: Target, options: Options
) -> list[Analysis]:
    """Return the analyses with a warning of what adjusting for some modifiers would change."""
    adjusted = _adjusted_for(left_out, Arms.of_each_outcome(analyses)[0], target, options)
    return [
        analysis.with_alerts(of_arm(analysis.fit, check_left_out(analysis, left_out, estimate)))
        for analysis, estimate in zip_longest(analyses, adjusted)
    ]


def _adjusted_for(
    names: list[Hashable], arms: Arms, target: Target, options: Options
) -> list[float]:
    """Return each estimate with further common causes, or none if that fit fails."""
    study = arms.fit.study
    control, *treated = arms.values
    variables = replace(
        study.variables,
        covariates=frozenset([*study.variables.covariates, *names]),
        modifiers=study.source.in_order([*study.variables.modifiers, *names]),
        added=[*study.variables.added, *names],
    )
    try:
        studies = read_studies(study.source, variables, options)
        questions = Question.of_each_arm(studies, target, treated, control)
        return [analysis.fit.estimate for analysis in analyse_quietly(questions, options)]
    except ValueError:
        return []


def _check_score(original: Study, study: Study, options: Options) -> None:
    """Raise if a row has kept its supplied score and changed its treatment."""
    if original.supplied_score is None or study.supplied_score is None:
        return
    same_rows = np.array_equal(original.supplied_score, study.supplied_score)
    for level in study.treatment.levels:
        before, now = _rows_at(original, level), _rows_at(study, level)
        # A score that never varies is the same in any order, and survives any resampling.
        if same_rows and np.ptp(study.supplied_score) > 0 and (before != now).any():
            _refuse_new_treatment(options)
        if not np.isin(study.supplied_score[now], original.supplied_score[before]).all():
            _refuse_new_treatment(options)


def _rows_at(study: Study, level: object) -> Bools:
    treatment = study.treatment
    return np.array([known == level for known in treatment.levels])[treatment.level_of_row]


def _refuse_new_treatment(options: Options) -> NoReturn:
    raise ValueError(
        f"This refuter changes the treatment, and the supplied propensity score "
        f"{options.propensity_score!r} belongs to the original one. Give a propensity_model in "
        "place of propensity_score, so that the score can be refitted."
    )


def _refuse_new_times(options: Options) -> NoReturn:
    raise ValueError(
        f"This refuter replaces the outcome, which with event={options.event!r} is a censored "
        'follow-up time. Use the placebo refuter, or method_name="amw_sensitivity".'
    )


class _Counter:
    """One bar for refits that follow each other, which closes once they stop."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open = ExitStack()
        self._bar: Any = None
        self._timer: threading.Timer | None = None

    @contextmanager
    def counting(self) -> Iterator[None]:
        with self._lock:
            if self._timer is not None:
                self._timer.cancel()
            if self._bar is None:
                self._bar = self._open.enter_context(progress_bar(None, "Refits", True))
            bar = self._bar
        try:
            yield
        finally:
            with self._lock:
                bar.update()
                self._timer = threading.Timer(_IDLE_SECONDS, self._close)
                self._timer.start()

    def _close(self) -> None:
        with self._lock:
            self._open.close()
            self._bar = None


counting_refit = _Counter().counting
