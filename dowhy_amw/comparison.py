"""AMW beside its rivals, on the same data, models and estimand."""

import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts import Doubts, warn
from dowhy_amw.core.rivals import Estimator, effects
from dowhy_amw.core.runner import progress_bar
from dowhy_amw.core.sample import Sample
from dowhy_amw.core.uncertainty.laws import Draws, Uncertainty, Wald, over_repeats
from dowhy_amw.estimation.analysis import Analysis, analyse, answer
from dowhy_amw.estimation.checks.events import require_events, require_follow_up
from dowhy_amw.estimation.checks.fit import about_data
from dowhy_amw.estimation.covariates import select_covariates
from dowhy_amw.estimation.question import Question
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.options.arguments import check_choice, column_names
from dowhy_amw.inputs.options.declared import Options, Trait, parse_options
from dowhy_amw.inputs.reading import outcome_names, read_studies
from dowhy_amw.inputs.roles.outcome import Outcome
from dowhy_amw.inputs.study import Study
from dowhy_amw.inputs.values.columns import list_values
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables

_ARGUMENTS = ("target", "treatment_value", "control_value", "methods", "estimators", "clip")
_DR_LEARNERS = ("LinearDRLearner", "ForestDRLearner")
_NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "seconds"]

_Row = dict[str, Any]


def compare(
    frame: Any,
    treatment: Hashable,
    outcome: Hashable,
    covariates: Iterable[Hashable],
    *,
    target: str = "ate",
    treatment_value: Any = 1,
    control_value: Any = 0,
    methods: Iterable[str] | None = None,
    estimators: Mapping[str, Any] | None = None,
    clip: float = 0.05,
    **options: Any,
) -> pd.DataFrame:
    """Estimate one effect by AMW and by its rivals. `plot_comparison` draws the answer.

    Parameters
    ----------
    frame, treatment, outcome, covariates, treatment_value, control_value
        As for `estimate_amw`.
    target : {"ate", "att", "atc"}, default "ate"
    methods : list of str, optional
        Some of "AMW", "AMW K=1", "regression", "IPW", "AIPW", "AIPW clipped", "score matching",
        "LinearDRLearner" and "ForestDRLearner". The default is all.
    estimators : dict, optional
        More rows: a name for each unfitted EconML estimator. It gets the covariates as X.
    clip : float, default 0.05
        How near 0 and 1 the scores of "AIPW clipped" may come.
    **options
        As for `estimate_amw`. Every method gets the same models.

    Returns
    -------
    DataFrame
        Columns ``method``, ``estimate``, ``std_error``, ``conf_low``, ``conf_high``,
        ``seconds``, ``note`` and ``error``. A method that fails has NaN for its numbers and
        the reason in ``error``, which is otherwise empty.
    """
    target = target.lower() if isinstance(target, str) else target
    check_choice("target", target, ["ate", "att", "atc"])
    parsed, ours = parse_options(options, _ARGUMENTS), _our_estimators(clip)
    chosen = [*ours, *_DR_LEARNERS] if methods is None else [*map(str, column_names(methods))]
    for name in chosen:
        check_choice("Each of the methods", name, [*ours, *_DR_LEARNERS])
    if estimators is not None and (
        not isinstance(estimators, Mapping) or {*estimators} & {*chosen}
    ):
        raise ValueError(
            'estimators must be a dict from new names to EconML estimators, as in {"DML": '
            "LinearDML(discrete_treatment=True)}."
        )
    data, arms = Table(frame), (treatment_value, control_value)
    if outcome_names(data, outcome):
        raise ValueError("compare takes one outcome, and not a list of outcomes. Call it for each.")
    studies = read_studies(data, Variables(treatment, [outcome], covariates, arms=arms), parsed)
    question = Question.of(studies, target, *arms)
    sample = question.sample
    require_follow_up(studies[0], sample)
    require_events(studies[0], sample)
    [study] = select_covariates(studies, sample, parsed)
    question = replace(question, studies=[study])
    rows = _our_rows({name: ours[name] for name in chosen if name in ours}, question, parsed)
    theirs = {name: name for name in chosen if name in _DR_LEARNERS} | {**(estimators or {})}

    @cache
    def prepared() -> Sample:
        if not parsed.in_use(Trait.NEEDS_FIT):
            return sample
        return answer(question, replace(parsed.with_fixed_k(1), reselect_k=False))[0].fit.sample

    with progress_bar(len(theirs), "Comparing: EconML", parsed.runner().progress) as bar:
        for name, estimator in theirs.items():
            bar.set_postfix_str(str(name), refresh=False)
            rows[name] = _econml_row(estimator, study, prepared, parsed)
            bar.update()
    if limits := parsed.in_use(Trait.LIMITS_MATCHES):
        for name, row in rows.items():
            if "error" not in row and (name not in ours or ours[name].k is None):
                said = f"It does not match, so {' and '.join(limits)} only set its target"
                row["note"] = "; ".join(filter(None, [row["note"], said]))
    if "AMW" not in rows:
        # No analysis has spoken of the data.
        Doubts().report(about_data(study, question.arm_values))
    _mark_impossible(rows, study.outcome)

    blank = dict.fromkeys(_NUMBERS, np.nan) | {"note": "", "error": ""}
    names = [*chosen, *(estimators or {})]
    table = pd.DataFrame(
        [{"method": name, **blank, **rows[name]} for name in names], columns=["method", *blank]
    )
    if failed := [name for name in names if rows[name].get("error")]:
        warn(f"These methods failed, and the column 'error' says why: {list_values(failed)}.")
    return table


def _mark_impossible(rows: dict[str, _Row], outcome: Outcome) -> None:
    widest = outcome.largest_effect
    for row in rows.values():
        row |= {
            end: np.clip(row[end], -widest, widest)
            for end in ("conf_low", "conf_high")
            if end in row
        }
    said = f"Impossible: a difference in {outcome.name!r} lies within ±{widest:g}"
    names = [
        name for name, row in rows.items() if abs(row.get("estimate", 0)) > widest * (1 + 1e-9)
    ]
    for name in names:
        rows[name]["note"] = "; ".join(filter(None, [said, rows[name]["note"]]))
    if names:
        warn(f"The estimate is impossible for {list_values(names)}, as the column 'note' says.")


def _our_estimators(clip: Any) -> dict[str, Estimator]:
    if not isinstance(clip, Real) or not 0 < float(clip) < 0.5:
        raise ValueError(f"clip must lie strictly between 0 and 0.5, such as 0.05; got {clip!r}.")
    return {
        "AMW": Estimator(k=0),
        "AMW K=1": Estimator(k=1),
        "regression": Estimator(),
        "IPW": Estimator(clip=0.0, uses_outcome_model=False),
        "AIPW": Estimator(clip=0.0),
        "AIPW clipped": Estimator(clip=float(clip)),
        "score matching": Estimator(k=1, uses_outcome_model=False),
    }


def _our_rows(
    wanted: dict[str, Estimator], question: Question, options: Options
) -> dict[str, _Row]:
    """Serve all from one fit. If that fails, fit less and less, for those that need less."""
    plain = replace(options.with_fixed_k(1), reselect_k=False)
    [study] = question.studies
    empty = Design(len(study.index))
    attempts: list[tuple[Study, Options, Callable[[Estimator], bool]]] = [
        (study, options, lambda _: "AMW" in wanted),
        (study, plain, lambda estimator: estimator.k != 0),
        (
            replace(study, outcome_design=empty),
            replace(plain, outcome_model=None, score_adjustment=False),
            lambda estimator: not estimator.uses_outcome_model,
        ),
        (
            replace(study, score_design=empty, supplied_score=None),
            replace(plain, propensity_model=None),
            lambda estimator: not estimator.uses_score,
        ),
    ]
    if options.in_use(Trait.NEEDS_FIT):
        # With fewer covariates, the rows or the outcome would no longer be the same.
        del attempts[2:]
    rows: dict[str, _Row] = {}
    pending = dict(wanted)
    for own_study, own_options, serves in attempts:
        served = {name: estimator for name, estimator in pending.items() if serves(estimator)}
        if not served:
            continue
        try:
            started = time.perf_counter()
            run = analyse if own_options is options else answer
            [analysis] = run(replace(question, studies=[own_study]), own_options)
            rows |= _rows_from(analysis, served, time.perf_counter() - started)
        # A user's model may raise anything, and that must spare the methods which do without it.
        except Exception as error:
            rows |= {name: {"error": str(error) or repr(error)} for name in served}
        else:
            pending = {name: pending[name] for name in pending if name not in served}
    return rows


def _rows_from(
    analysis: Analysis, estimators: dict[str, Estimator], seconds_for_amw: float
) -> dict[str, _Row]:
    fit, options, k = analysis.fit, analysis.fit.options, analysis.fit.k
    drawn, started = None, time.perf_counter()
    if options.inference == "bootstrap":
        repeats = analysis.inference.bootstrap_matches(partial(effects, [*estimators.values()]))
        drawn = np.array(repeats.values).T
    seconds_for_draws, level = time.perf_counter() - started, analysis.inference.level(None)

    rows: dict[str, _Row] = {}
    for position, (name, estimator) in enumerate(estimators.items()):
        started = time.perf_counter()
        estimate = float(np.mean([estimator.effect(matched, k) for matched in fit.repeats]))
        if np.isnan(estimate) or (drawn is not None and np.isnan(drawn[position]).any()):
            rows[name] = {"error": "A score of 0 or 1 gives a row an infinite weight. Clip it."}
            continue
        row: _Row = {"estimate": estimate, "note": _note(estimator, k)}
        if drawn is not None:
            row |= _inference(Draws(drawn[position]), level)
        elif estimator.uses_score or options.outcome_model is None:
            laws = [estimator.wald(own, k) for own in analysis.inference.influences]
            row |= _inference(over_repeats(laws), level)
        else:
            row["note"] = 'A learner has no analytic interval here; use inference="bootstrap"'
        shared = seconds_for_amw if estimator.k == 0 else analysis.fit.seconds_to_fit_models
        rows[name] = row | {"seconds": shared + seconds_for_draws + time.perf_counter() - started}
    return rows


def _inference(law: Uncertainty, level: float) -> _Row:
    low, high = law.interval(level)
    return {"std_error": law.std_error(), "conf_low": low, "conf_high": high}


def _note(estimator: Estimator, amw_k: int) -> str:
    if estimator.k is not None:
        return f"K = {estimator.k or amw_k}"
    if estimator.clip is None:
        return ""
    return f"Scores clipped at {estimator.clip:g}" if estimator.clip else "Scores not clipped"


def _econml_row(
    estimator: Any, study: Study, sample: Callable[[], Sample], options: Options
) -> _Row:
    try:
        from dowhy_amw.integrations.econml.rivals import run_rival

        started = time.perf_counter()
        estimate, scale, note = run_rival(estimator, study, sample(), options)
    except Exception as error:
        return {"error": str(error) or repr(error)}
    row = {"estimate": estimate, "note": note, "seconds": time.perf_counter() - started}
    if options.sample_effect:
        return row | {
            "note": "; ".join(filter(None, [note, "It has no interval for sample_effect"]))
        }
    if scale is None:
        return row
    return row | _inference(Wald(estimate, scale), options.confidence_level)
