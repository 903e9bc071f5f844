"""How well each model predicts rows that it has not seen."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.flexible.folds import Part, Strengths
from dowhy_amw.core.models.flexible import parts_of
from dowhy_amw.core.models.scores import as_probabilities
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import CONTROL, Sample
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.record import record_of
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.labels import AS_NAMED, TIMES, Labels

# A part's strongest terms are at most so many, each with this share of the first one's strength.
_MOST_TERMS = 5
_LEAST_STRENGTH = 0.02
# A certain prediction that is wrong would otherwise have an infinite loss.
_LEAST_CHANCE = 1e-6


class _FitRow(NamedTuple):
    model: str
    part: str
    loss: float
    share: float
    explained: float
    terms: str


@one_blas_thread()
def model_fit(fit: Fit, labels: Labels = AS_NAMED) -> pd.DataFrame:
    """Return the table that `AMWResult.model_fit` describes."""
    try:
        return pd.DataFrame([*_of_score(fit, labels), *_of_outcome(fit, labels)])
    except FitError as error:
        raise ValueError(
            f"Cannot fit the models for {fit.study.treatment.name!r} on four fifths of the rows, "
            f"to judge them on the rest: {error}. Use fewer covariates or more rows."
        ) from None


def _of_score(fit: Fit, labels: Labels) -> Iterator[_FitRow]:
    sample = fit.sample
    logits = fit.score.held_out_logits(fit.matched, fit.plan.runner)
    chances = as_probabilities(logits)[sample.arm, np.arange(len(sample.arm))]
    shares = np.bincount(sample.arm, sample.mass) / sample.mass.sum()
    loss = _log_loss(chances, sample.mass)
    null_loss = _log_loss(shares[sample.arm], sample.mass)
    parts = parts_of(fit.matched.scores.fit.learnt)
    name = record_of(fit).score.methods[0].name
    yield _FitRow(
        "propensity", name, loss, np.nan if parts else 1.0, _explained(loss, null_loss), ""
    )

    # Each level's parts are judged on its own rows and the controls', which is another baseline.
    pairs = (shares[[CONTROL, level]] for level in range(1, len(shares)))
    null_loss = float(np.mean([_log_loss(pair / pair.sum(), pair) for pair in pairs]))
    names = _column_names(fit.study.score_design, labels, between=[])
    yield from _of_parts("propensity", parts, null_loss, names)


def _of_outcome(fit: Fit, labels: Labels) -> Iterator[_FitRow]:
    sample = fit.sample
    by_arm = fit.outcome.held_out(fit.matched, fit.plan.runner).predicted
    mass = sample.mass * np.isin(sample.arm, list(by_arm))
    predicted, arm_means = np.zeros((2, len(sample.arm)))
    for arm, under_arm in by_arm.items():
        rows = sample.members(arm)
        predicted[rows] = under_arm[rows]
        arm_means[rows] = np.average(sample.outcome[rows], weights=mass[rows])
    loss = _outcome_loss(sample, predicted, mass)
    null_loss = _outcome_loss(sample, arm_means, mass)
    parts = parts_of(fit.matched.adjusted.model_fit.learnt)
    name = record_of(fit).outcome.methods[0].name
    yield _FitRow("outcome", name, loss, np.nan if parts else 1.0, _explained(loss, null_loss), "")
    names = _column_names(fit.study.outcome_design, labels, between=["treatment"])
    yield from _of_parts("outcome", parts, null_loss, names)


def _outcome_loss(sample: Sample, predicted: Floats, mass: Floats) -> float:
    errors = sample.outcome - predicted
    if sample.outcome_levels is None:
        return float(np.average(errors**2, weights=mass))
    low, high = sample.outcome_levels
    return _log_loss(1 - np.where(sample.outcome == high, errors, -errors) / (high - low), mass)


def _log_loss(chances: Floats, mass: Floats) -> float:
    return float(np.average(-np.log(chances.clip(_LEAST_CHANCE, 1)), weights=mass))


def _explained(loss: float, null_loss: float) -> float:
    return 1 - loss / null_loss if null_loss else 0.0


def _of_parts(
    model: str, parts: dict[str, Part], null_loss: float, names: list[str]
) -> Iterator[_FitRow]:
    for name, part in parts.items():
        terms = _strongest(part.strengths, names)
        yield _FitRow(model, name, part.loss, part.share, _explained(part.loss, null_loss), terms)


def _column_names(design: Design, labels: Labels, between: list[str]) -> list[str]:
    """Name the covariate of each column, as a flexible model is given them: large factors last."""
    rest, factors = design.large_factors()
    dense = [str(labels.of(block.source)) for block in rest.blocks for _ in block.labels] or [""]
    return dense + between + [str(labels.of(block.source)) for block in factors]


def _strongest(strengths: Strengths, names: list[str]) -> str:
    totals: dict[str, float] = defaultdict(float)
    for columns, strength in strengths.items():
        covariates = dict.fromkeys(names[j] for j in columns if names[j])
        totals[TIMES.join(covariates)] += strength
    ranked = sorted(set(totals) - {"", "treatment"}, key=lambda name: (-totals[name], name))
    ranked = ranked[:_MOST_TERMS]
    return ", ".join(name for name in ranked if totals[name] > _LEAST_STRENGTH * totals[ranked[0]])
