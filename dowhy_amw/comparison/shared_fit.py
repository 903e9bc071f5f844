"""A method's row in the table, and the rows of the rivals that use AMW's own fit."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from dowhy_amw.alerts.alert import issue_once
from dowhy_amw.analyse import analyse, analyse_quietly
from dowhy_amw.checks.precision import FEW_DEGREES, check_degrees_of_freedom
from dowhy_amw.core.rivals import AMWS_K, Estimator, effects_of
from dowhy_amw.core.uncertainty.estimates import Distribution, Wald
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.options.declared import Options, Trait
from dowhy_amw.inputs.question import Question
from dowhy_amw.inputs.study import Study


@dataclass
class MethodRow:
    """What a method found, or why it failed."""

    estimate: float = math.nan
    effect: Distribution | None = None
    seconds: float = math.nan
    notes: list[str] = field(default_factory=list)
    error: str = ""

    @classmethod
    def of_failure(cls, error: Exception) -> "MethodRow":
        """Return the row of a method that raised."""
        return cls(error=str(error) or repr(error))

    def cells(self, level: float, limit: float) -> dict[str, Any]:
        """Return the table's columns, with an interval that stays within ``limit`` of zero."""
        effect = self.effect or Wald(math.nan, math.nan, math.nan)
        low, high = effect.within(limit).interval(level)
        return {
            "estimate": self.estimate,
            "std_error": effect.std_error(),
            "conf_low": low,
            "conf_high": high,
            "seconds": self.seconds,
            "note": "; ".join(filter(None, self.notes)),
            "error": self.error,
            "degrees_of_freedom": effect.degrees_of_freedom,
        }


def shared_estimators(clip: Any) -> dict[str, Estimator]:
    """Return them by name."""
    if not isinstance(clip, Real) or not 0 < float(clip) < 0.5:
        raise ValueError(f"clip must lie strictly between 0 and 0.5, such as 0.05; got {clip!r}.")
    return {
        "AMW": Estimator(k=AMWS_K),
        "AMW K=1": Estimator(k=1),
        "regression": Estimator(),
        "IPW": Estimator(clip=0.0, uses_outcome_model=False),
        "AIPW": Estimator(clip=0.0),
        "AIPW clipped": Estimator(clip=float(clip)),
        "score matching": Estimator(k=1, uses_outcome_model=False),
    }


def shared_rows(
    wanted: dict[str, Estimator], question: Question, options: Options
) -> dict[str, MethodRow]:
    """Serve all from one fit. If that fails, fit less and less, for those that need less."""
    rows: dict[str, MethodRow] = {}
    pending = dict(wanted)
    for run, serves in _attempts(question, options, "AMW" in wanted):
        served = {name: estimator for name, estimator in pending.items() if serves(estimator)}
        if not served:
            continue
        try:
            started = time.perf_counter()
            [analysis] = run()
            rows |= _rows_from(analysis, served, time.perf_counter() - started)
        # A user's model may raise anything, and that must spare the methods which do without it.
        except Exception as error:
            rows |= {name: MethodRow.of_failure(error) for name in served}
        else:
            pending = {name: pending[name] for name in pending if name not in served}
    return rows


def with_one_match(options: Options) -> Options:
    """Return the options of a fit whose K does not matter."""
    return replace(options.with_fixed_k(1), reselect_k=False)


def _attempts(
    question: Question, options: Options, wants_amw: bool
) -> Iterator[tuple[Callable[[], list[Analysis]], Callable[[Estimator], bool]]]:
    """Yield each way to fit, and which estimators it serves."""
    plain = with_one_match(options)
    yield partial(analyse, [question], options), lambda _: wants_amw
    yield partial(analyse_quietly, [question], plain), lambda estimator: estimator.k != AMWS_K
    if options.in_use(Trait.NEEDS_FIT):
        # With fewer covariates, the rows or the outcome would no longer be the same.
        return
    [study] = question.studies
    empty = Design(len(study.index))

    def reduced(study: Study, **changes: Any) -> Callable[[], list[Analysis]]:
        return partial(
            analyse_quietly, [replace(question, studies=[study])], replace(plain, **changes)
        )

    score_only = reduced(
        replace(study, outcome_design=empty), outcome_model=None, score_adjustment=False
    )
    yield score_only, lambda estimator: not estimator.uses_outcome_model
    outcome_only = reduced(
        replace(study, score_design=empty, supplied_score=None), propensity_model=None
    )
    yield outcome_only, lambda estimator: not estimator.uses_score


def _rows_from(
    analysis: Analysis, estimators: dict[str, Estimator], seconds_for_amw: float
) -> dict[str, MethodRow]:
    fit = analysis.fit
    started = time.perf_counter()
    statistic = partial(effects_of, list(estimators.values()))
    estimates = np.mean([statistic(matched) for matched in fit.repeats], axis=0)
    rows = {
        name: MethodRow(estimate, notes=[_note(estimators[name], fit.k)])
        for name, estimate in zip(estimators, estimates.tolist(), strict=True)
    }

    def analytic() -> Wald:
        return Wald.stacked(
            [_analytic(analysis, name, estimators[name], row) for name, row in rows.items()]
        )

    effects = analysis.estimates(statistic, analytic)
    seconds_for_inference = time.perf_counter() - started
    analysis.level()
    for j, (name, row) in enumerate(rows.items()):
        if math.isnan(row.estimate) or effects.num_undefined[j]:
            rows[name] = MethodRow(
                error="A score of 0 or 1 gives a row an infinite weight. Clip it."
            )
            continue
        row.effect = effects.at(j)
        to_fit = seconds_for_amw if estimators[name].k == AMWS_K else fit.seconds_at_fixed_k
        row.seconds = to_fit + seconds_for_inference
    return rows


def _analytic(analysis: Analysis, name: str, estimator: Estimator, row: MethodRow) -> Wald:
    """Return an estimator's analytic inference, which may be NaN, and note any doubt in its row."""
    fit = analysis.fit
    unknown = Wald(row.estimate, math.nan, math.nan)
    if math.isnan(row.estimate):
        return unknown
    if not estimator.uses_score and fit.outcome.model.is_learner:
        row.notes.append('A learner has no analytic interval here; use inference="bootstrap"')
        return unknown
    wald = Wald.over_repeats([estimator.wald(influence) for influence in analysis.influences])
    if wald.freedom < FEW_DEGREES:
        row.notes.append(f"Only {wald.freedom:.1f} degrees of freedom")
    if estimator.k != AMWS_K:
        matched = estimator.fitted(fit.matched)
        issue_once(check_degrees_of_freedom(fit, matched, wald.freedom, rival=name), issued=set())
    return wald


def _note(estimator: Estimator, amw_k: int) -> str:
    if estimator.k is not None:
        return f"K = {estimator.k or amw_k}"
    if estimator.clip is None:
        return ""
    return f"Scores clipped at {estimator.clip:g}" if estimator.clip else "Scores not clipped"
