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
from dowhy_amw.core.rivals import Estimator
from dowhy_amw.core.runner import progress_bar
from dowhy_amw.core.sample import TREATED, Sample
from dowhy_amw.core.uncertainty.estimates import Wald
from dowhy_amw.estimation.failures import naming_arm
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
        ``error``, which is otherwise empty. With a list of arms there is a row for each arm and
        method, and the column ``arm`` comes first.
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
    by_arm = {}
    for question in Question.of_each_arm([study], target, *arms):
        with naming_arm(question):
            require_follow_up(study, question.sample)
            require_events(study, question.sample)
        rows = _rows(select_covariates(question, parsed), parsed, ours, chosen, estimators)
        by_arm[question.arm_values[TREATED]] = rows
    if "AMW" not in chosen:
        # No analysis has spoken of the data.
        issue_once(check_data(study, question.compared_values), issued=set())
    return _table(by_arm, study.outcome, parsed.confidence_level)


def _rows(
    question: Question,
    options: Options,
    ours: dict[str, Estimator],
    chosen: list[str],
    estimators: Mapping[str, Any],
) -> dict[str, MethodRow]:
    """Return each method's row for one arm, in the order given."""
    rows = shared_rows({name: ours[name] for name in chosen if name in ours}, question, options)
    dr_learners = {name: name for name in chosen if name in _DR_LEARNERS}
    rows |= _econml_rows({**dr_learners, **estimators}, question, options)
    if limits := options.in_use(Trait.LIMITS_MATCHES):
        for name, row in rows.items():
            if not row.error and (name not in ours or ours[name].k is None):
                row.notes.append(f"It does not match, so {listed(limits)} only set its target")
    if options.balance_tolerance is not False:
        for name, row in rows.items():
            if not row.error and name in ours and ours[name].is_amw:
                row.notes.append(f"Balance tolerance of {options.balance_tolerance:g}")
    return {name: rows[name] for name in [*chosen, *estimators]}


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


def _table(by_arm: dict[Any, dict[str, MethodRow]], outcome: Outcome, level: float) -> pd.DataFrame:
    limit = outcome.largest_effect
    rows = [pair for of_arm in by_arm.values() for pair in of_arm.items()]
    impossible = [(name, row) for name, row in rows if abs(row.estimate) > limit * (1 + 1e-9)]
    if impossible:
        Derived.RIVALS_IMPOSSIBLE(methods=list(dict(impossible))).issue()
    for _, row in impossible:
        row.notes.insert(0, f"Impossible: a difference in {outcome.name!r} lies within ±{limit:g}")
    if failed := {name: row for name, row in rows if row.error}:
        Derived.RIVALS_FAILED(methods=list(failed)).issue()
    cells = [{"method": name, **row.cells(level, limit)} for name, row in rows]
    table = pd.DataFrame(cells, columns=["method", *MethodRow().cells(level, limit)])
    if len(by_arm) > 1:
        table.insert(0, "arm", [arm for arm, of_arm in by_arm.items() for _ in of_arm])
    return table
