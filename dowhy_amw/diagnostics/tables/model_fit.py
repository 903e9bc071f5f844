"""How well each model predicts rows that it has not seen."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.flexible.folds import Strengths
from dowhy_amw.core.flexible.stack import Stack
from dowhy_amw.core.models.cross_fitting import FOLDS
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.models.predictors import as_probabilities
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import ARMS, Sample
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.options.learners import model_name

_MOST_TERMS, _LEAST_STRENGTH = 5, 0.02
# A certain prediction that is wrong would otherwise have an infinite loss.
_LEAST_CHANCE = 1e-6


class _Row(NamedTuple):
    model: str
    part: str
    loss: float
    share: float
    explained: float
    terms: str


@one_blas_thread()
def model_fit(fit: Fit) -> pd.DataFrame:
    """Return the table that `AMWResult.model_fit` describes."""
    try:
        return pd.DataFrame([*_of_score(fit), *_of_outcome(fit)])
    except FitError as error:
        raise ValueError(
            f"Cannot fit the models for {fit.study.treatment.name!r} on four fifths of the rows, "
            f"to judge them on the rest: {error}. Use fewer covariates or more rows."
        ) from None


def _of_score(fit: Fit) -> Iterator[_Row]:
    sample, scores, logits = fit.sample, fit.matched.scores, fit.matched.scores.logits
    if fit.score.folds == 1:
        logits = replace(fit.score, folds=FOLDS).logits(sample, fit.options.fold_runner())[0]
    if scores.stacks:
        logits = np.vstack([stack.held_out for stack in scores.stacks])
    shares = np.bincount(sample.arm, sample.mass) / sample.mass.sum()
    chances = as_probabilities(logits)[sample.arm, np.arange(len(sample.arm))]
    loss, plain = (_log_loss(own, sample.mass) for own in (chances, shares[sample.arm]))
    name = model_name(fit.options.propensity_model)
    name = name if fit.study.supplied_score is None else "supplied"
    if len(scores.stacks) > 1:
        # Each level's stack is judged on two levels' rows, so its parts need another baseline.
        pairs = (shares[[0, level]] for level in range(1, len(shares)))
        of_parts = float(np.mean([_log_loss(pair / pair.sum(), pair) for pair in pairs]))
    else:
        of_parts = plain
    yield _Row(
        "propensity", name, loss, np.nan if scores.stacks else 1.0, _explained(loss, plain), ""
    )
    if isinstance(fit.score.model, Flexible):
        names = _names(fit.study.score_design, fit.score.model, has_arm=False)
        yield from _parts("propensity", scores.stacks, 1.0, of_parts, names)


def _of_outcome(fit: Fit) -> Iterator[_Row]:
    sample, predicted = fit.sample, fit.matched.unadjusted
    if fit.outcome.folds == 1:
        fits = replace(fit.outcome, folds=FOLDS).unadjusted(
            sample, [*predicted], fit.options.fold_runner()
        )
        predicted = {arm: own.first for arm, own in fits.items()}
    mass, own, by_arm = (
        sample.mass * np.isin(sample.arm, [*predicted]),
        *np.zeros((2, len(sample.arm))),
    )
    for arm in set(ARMS) & set(predicted):
        rows = sample.members(arm)
        own[rows], by_arm[rows] = (
            predicted[arm][rows],
            np.average(sample.outcome[rows], weights=mass[rows]),
        )
    loss, plain = (_outcome_loss(sample, values, mass) for values in (own, by_arm))
    name, stacks = model_name(fit.options.outcome_model), fit.matched.outcome_stacks
    yield _Row("outcome", name, loss, np.nan if stacks else 1.0, _explained(loss, plain), "")
    if isinstance(fit.outcome.model, Flexible):
        link, names = stacks[0].link, _names(fit.study.outcome_design, fit.outcome.model, True)
        yield from _parts(
            "outcome", stacks, 1.0 if link.is_logistic else link.unit**2, plain, names
        )


def _outcome_loss(sample: Sample, predicted: Floats, mass: Floats) -> float:
    errors = sample.outcome - predicted
    if sample.outcome_levels is None:
        return float(np.average(errors**2, weights=mass))
    low, high = sample.outcome_levels
    return _log_loss(1 - np.where(sample.outcome == high, errors, -errors) / (high - low), mass)


def _log_loss(chances: Floats, mass: Floats) -> float:
    return float(np.average(-np.log(chances.clip(_LEAST_CHANCE, 1)), weights=mass))


def _explained(loss: float, plain: float) -> float:
    return 1 - loss / plain if plain else 0.0


def _parts(
    model: str, stacks: Sequence[Stack], unit: float, plain: float, names: list[tuple[int, str]]
) -> Iterator[_Row]:
    for part in stacks[0].parts:
        own = [stack.parts[part] for stack in stacks]
        loss, share = np.mean([(unit * p.loss, p.share) for p in own], axis=0).tolist()
        terms = _strongest([p.strengths for p in own], names)
        yield _Row(model, part, loss, share, _explained(loss, plain), terms)


def _names(design: Design, model: Flexible, has_arm: bool) -> list[tuple[int, str]]:
    """Return the position as given, and the covariate, of each column that a stack numbers."""
    rest, factors = design.large_factors()
    names = [block.source for block in rest.blocks for _ in block.labels] or [""]
    names += ["treatment"] * has_arm + [block.source for block in factors]
    return [(j, str(names[j])) for j in model.covariates.given_positions(has_arm)]


def _strongest(found: list[Strengths], names: list[tuple[int, str]]) -> str:
    totals: dict[str, float] = defaultdict(float)
    for columns, strength in (pair for own in found for pair in own.items()):
        used = dict.fromkeys(name for _, name in sorted(names[j] for j in columns) if name)
        totals[" × ".join(used)] += strength
    ranked = sorted(set(totals) - {"", "treatment"}, key=lambda name: (-totals[name], name))
    ranked = ranked[:_MOST_TERMS]
    return ", ".join(name for name in ranked if totals[name] > _LEAST_STRENGTH * totals[ranked[0]])
