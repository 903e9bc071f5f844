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
from dowhy_amw.core.models.predictors import as_probabilities
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import ARMS, Sample
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.design import Block, Design
from dowhy_amw.inputs.learners import model_name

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
        by_level = zip(logits, scores.stacks, strict=True)
        logits = np.array([own if s.held_out is None else s.held_out for own, s in by_level])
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
    yield from _rows(
        "propensity", name, loss, plain, scores.stacks, of_parts, fit.study.score_design
    )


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
    yield from _rows("outcome", name, loss, plain, stacks, plain, fit.study.outcome_design)


def _outcome_loss(sample: Sample, predicted: Floats, mass: Floats) -> float:
    errors = sample.outcome - predicted
    if sample.outcome_levels is None:
        return float(np.average(errors**2, weights=mass))
    low, high = sample.outcome_levels
    return _log_loss(1 - np.where(sample.outcome == high, errors, -errors) / (high - low), mass)


def _log_loss(chances: Floats, mass: Floats) -> float:
    return float(np.average(-np.log(chances.clip(_LEAST_CHANCE, 1)), weights=mass))


def _rows(
    model: str,
    name: str,
    loss: float,
    plain: float,
    stacks: Sequence[Stack],
    of_parts: float,
    design: Design,
) -> Iterator[_Row]:
    yield _Row(model, name, loss, np.nan if stacks else 1.0, 1 - loss / plain if plain else 0.0, "")
    for part in stacks[0].parts if stacks else ():
        own = [stack.parts[part] for stack in stacks]
        loss, share = np.mean([(p.loss, p.share) for p in own], axis=0).tolist()
        terms = _strongest([p.strengths for p in own], design, model == "outcome")
        yield _Row(model, part, loss, share, 1 - loss / of_parts if of_parts else 0.0, terms)


def _strongest(found: list[Strengths], design: Design, has_arm: bool) -> str:
    """Name the strongest terms. A stack numbers the columns, then the arm, then the factors."""
    rest, factors = design.large_factors()
    if not design.blocks:
        return ""
    names = (
        ["(constant)"] * (not rest.blocks) + ["treatment"] * has_arm + [b.source for b in factors]
    )
    numbered = Design(0, (*rest.blocks, *(Block(name, ("",)) for name in names)))
    totals: dict[str, float] = defaultdict(float)
    for columns, strength in (pair for own in found for pair in own.items()):
        totals[numbered.names_of(columns)] += strength
    totals.pop("treatment", None)
    ranked = sorted(totals, key=lambda name: -totals[name])[:_MOST_TERMS]
    return ", ".join(name for name in ranked if totals[name] > _LEAST_STRENGTH * totals[ranked[0]])
