"""The score and the matches of a study that has no outcome, and what other targets would keep."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.choice.selection import k_by_rule
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.support import effective_size, stranded_rows
from dowhy_amw.core.matching.score_model import Matches
from dowhy_amw.core.matching.trimming import Trim
from dowhy_amw.core.models.predictors import Known
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.checks.fit import about_design, require_donors
from dowhy_amw.estimation.fit import Fit, fit_studies
from dowhy_amw.estimation.question import Question
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.options.declared import Options, parse_options
from dowhy_amw.inputs.study import TARGET_ARMS

_OF_THE_DESIGN = [
    *("preset", "k", "match_on", "propensity_covariates", "propensity_model", "propensity_score"),
    *("cross_fit", "cluster", "sample_weight", "exact", "trim", "caliper", "missing"),
    *("random_state", "n_jobs", "progress"),
]
_TRIMS: dict[str, Trim] = {
    '"common"': "common",
    '"crump"': "crump",
    "0.05": (0.05, 0.95),
    "0.1": (0.1, 0.9),
}


def design_options(given: Mapping[str, Any], host_names: tuple[str, ...]) -> Options:
    """Check the options, of which those about an outcome are refused."""
    if others := [
        name for name in given if name in Options().given() and name not in _OF_THE_DESIGN
    ]:
        raise ValueError(
            f"check_design has no outcome and makes no estimate, so {others[0]} has nothing to act "
            f"on. Leave it out. The options of a design are: {', '.join(_OF_THE_DESIGN)}."
        )
    if given.get("k") == "cv":
        raise ValueError('k="cv" needs an outcome. In check_design, give a number or k="rule".')
    return parse_options(
        {**given, "k": "rule" if given.get("k") is None else given["k"]}, host_names
    )


def match_blind(question: Question, options: Options) -> Analysis:
    """Fit the score and match, as an estimate with these options would."""
    [study] = question.studies
    require_donors(study, question.sample, options)
    bare = replace(study, outcome_design=Design(len(study.index)))
    plain = replace(options, outcome_model=None, score_adjustment=False)
    [fit] = fit_studies(replace(question, studies=[bare]), plain, ())
    [analysis] = Analysis.of_each([fit])
    analysis.doubts.report(about_design(replace(fit, study=study, options=options)))
    return analysis


def alternatives(fit: Fit) -> pd.DataFrame:
    """Return what each target and trim would keep, on the score from before any trimming."""
    logits = np.zeros((fit.given.num_levels - 1, len(fit.study.index)))
    logits[:, fit.given.rows] = (fit.matched.trimming or fit.matched.scores).logits
    rows = {}
    for name, target, trim in _choices(fit):
        score = replace(fit.score, model=Known(logits, {}), folds=1, trim=trim)
        try:
            matches = score.match(replace(fit.given, target_arm=TARGET_ARMS[target]), Runner(0))
        except FitError:
            rows[name] = [0, 0.0, 0.0, 0.0]
        else:
            rows[name] = _kept(matches, fit)
    columns = ["target_rows", "share_stranded", "effective_treated", "effective_control"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def _choices(fit: Fit) -> Iterator[tuple[str, str, Trim | None]]:
    yield from ((target.upper(), target, None) for target in TARGET_ARMS)
    if fit.given.num_levels == 2:
        yield from ((f"ATE, trim={name}", "ate", trim) for name, trim in _TRIMS.items())


def _kept(matches: Matches, fit: Fit) -> list[float]:
    sample, k = matches.sample, fit.options.k
    inside = np.ones(len(sample.rows), bool) if fit.subgroup is None else fit.subgroup[sample.rows]
    weights, stranded = 1.0 * sample.in_target, np.zeros(len(inside), dtype=bool)
    for arm, pool in matches.pools.items():
        weights[pool.donors.rows] += pool.matcher.weights(
            k if isinstance(k, int) else k_by_rule(sample)
        )
        stranded[stranded_rows(matches, arm)] = True
    by_arm = (weights * sample.mass * inside * (sample.arm == arm) for arm in (TREATED, CONTROL))
    count = int(np.count_nonzero(sample.in_target & inside))
    share = np.count_nonzero(stranded & inside) / max(count, 1)
    return [count, share, *(effective_size(own) if own.any() else 0.0 for own in by_arm)]
