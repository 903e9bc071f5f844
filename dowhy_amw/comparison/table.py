"""The entry point, which gathers every method's row."""

import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cache
from typing import Any

import pandas as pd

from dowhy_amw.alerts.alert import issue_once
from dowhy_amw.alerts.results import Derived
from dowhy_amw.analyse import analyse_quietly
from dowhy_amw.checks.events import require_events, require_follow_up
from dowhy_amw.checks.suite import check_data
from dowhy_amw.comparison.shared_fit import (
    MethodRow,
    shared_estimators,
    shared_rows,
    with_one_match,
)
from dowhy_amw.core.runner import progress_bar
from dowhy_amw.core.sample import Sample
from dowhy_amw.core.uncertainty.estimates import Wald
from dowhy_amw.formatting import listed
from dowhy_amw.inputs.options.arguments import check_choice, column_names
from dowhy_amw.inputs.options.declared import Options, Trait
from dowhy_amw.inputs.options.parsing import parse_options
from dowhy_amw.inputs.question import Question
from dowhy_amw.inputs.reading import read_studies
from dowhy_amw.inputs.roles.outcome import Outcome
from dowhy_amw.inputs.study import Study
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables, outcome_names
from dowhy_amw.planning.models import make_runner
from dowhy_amw.planning.selection import select_covariates

_ARGUMENTS = ("target", "treatment_value", "control_value", "methods", "estimators", "clip")
_DR_LEARNERS = ("LinearDRLearner", "ForestDRLearner")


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
        As for `estimate_amw`. Every method gets the same models. A ``balance_tolerance``
        applies to the two rows of AMW, whose notes say so.

    Returns
    -------
    DataFrame
        Columns ``method``, ``estimate``, ``std_error``, ``conf_low``, ``conf_high``,
        ``seconds``, ``note``, ``error`` and ``degrees_of_freedom``, which is NaN unless the
        interval is analytic. A method that fails has NaN for its numbers and the reason in
        ``error``, which is otherwise empty.
    """
    target = target.lower() if isinstance(target, str) else target
    check_choice("target", target, ["ate", "att", "atc"])
    parsed = parse_options(options, _ARGUMENTS)
    ours = shared_estimators(clip)
    known = [*ours, *_DR_LEARNERS]
    chosen = known if methods is None else [str(name) for name in column_names(methods)]
    for name in chosen:
        check_choice("Each of the methods", name, known)
    estimators = {} if estimators is None else estimators
    if not isinstance(estimators, Mapping) or {*estimators} & {*chosen}:
        raise ValueError(
            'estimators must be a dict from new names to EconML estimators, as in {"DML": '
            "LinearDML(discrete_treatment=True)}."
        )
    data = Table(frame)
    if outcome_names(data, outcome):
        raise ValueError("compare takes one outcome, and not a list of outcomes. Call it for each.")
    arms = treatment_value, control_value
    [study] = read_studies(data, Variables(treatment, [outcome], covariates, arms=arms), parsed)
    [question] = Question.of_each_arm([study], target, *arms)
    require_follow_up(study, question.sample)
    require_events(study, question.sample)
    question = select_covariates(question, parsed)

    rows = shared_rows({name: ours[name] for name in chosen if name in ours}, question, parsed)
    dr_learners = {name: name for name in chosen if name in _DR_LEARNERS}
    rows |= _econml_rows({**dr_learners, **estimators}, question, parsed)
    if limits := parsed.in_use(Trait.LIMITS_MATCHES):
        for name, row in rows.items():
            if not row.error and (name not in ours or ours[name].k is None):
                row.notes.append(f"It does not match, so {listed(limits)} only set its target")
    if parsed.balance_tolerance is not False:
        for name, row in rows.items():
            if not row.error and name in ours and ours[name].is_amw:
                row.notes.append(f"Balance tolerance of {parsed.balance_tolerance:g}")
    if "AMW" not in rows:
        # No analysis has spoken of the data.
        issue_once(check_data(study, question.arm_values), issued=set())
    in_order = {name: rows[name] for name in [*chosen, *estimators]}
    return _table(in_order, study.outcome, parsed.confidence_level)


def _econml_rows(
    estimators: dict[str, Any], question: Question, options: Options
) -> dict[str, MethodRow]:
    @cache
    def sample() -> Sample:
        if not options.in_use(Trait.NEEDS_FIT):
            return question.sample
        return analyse_quietly([question], with_one_match(options))[0].fit.sample

    rows = {}
    with progress_bar(len(estimators), "Comparing: EconML", make_runner(options).progress) as bar:
        for name, estimator in estimators.items():
            bar.set_postfix_str(str(name), refresh=False)
            rows[name] = _econml_row(estimator, question.studies[0], sample, options)
            bar.update()
    return rows


def _econml_row(
    estimator: Any, study: Study, sample: Callable[[], Sample], options: Options
) -> MethodRow:
    try:
        from dowhy_amw.integrations.econml.rivals import run_rival

        started = time.perf_counter()
        estimate, error, note = run_rival(estimator, study, sample(), options)
    except Exception as failure:
        return MethodRow.of_failure(failure)
    row = MethodRow(estimate, seconds=time.perf_counter() - started, notes=[note])
    if options.sample_effect:
        row.notes.append("It has no interval for sample_effect")
    elif error is not None:
        row.effect = Wald(estimate, error)
    return row


def _table(rows: dict[str, MethodRow], outcome: Outcome, level: float) -> pd.DataFrame:
    limit = outcome.largest_effect
    if impossible := [name for name, row in rows.items() if abs(row.estimate) > limit * (1 + 1e-9)]:
        Derived.RIVALS_IMPOSSIBLE(methods=impossible).issue()
    for name in impossible:
        rows[name].notes.insert(
            0, f"Impossible: a difference in {outcome.name!r} lies within ±{limit:g}"
        )
    if failed := [name for name, row in rows.items() if row.error]:
        Derived.RIVALS_FAILED(methods=failed).issue()
    cells = [{"method": name, **row.cells(level, limit)} for name, row in rows.items()]
    return pd.DataFrame(cells, columns=["method", *MethodRow().cells(level, limit)])
