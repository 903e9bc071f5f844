"""Whether the balance that was asked for was reached, and if not, what would reach it."""

from collections.abc import Hashable, Iterator

import numpy as np

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.estimate import Matching, Overlap
from dowhy_amw.checks.advice import rematched
from dowhy_amw.core.arrays import Bools
from dowhy_amw.core.balance.balancing import Balanced
from dowhy_amw.core.balance.moments import BALANCED
from dowhy_amw.core.choice.selection import k_by_rule
from dowhy_amw.core.matching.score_model import Matches
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.estimation.fit import Fit


def check_tolerance(fit: Fit) -> Iterator[Alert]:
    """Yield an alert about the covariates that the tilt left out of balance."""
    balanced = fit.balanced
    if balanced is None:
        return
    if balanced.is_missed.any():
        worst = int(np.argmax(balanced.differences * balanced.is_missed))
        yield Matching.OUT_OF_REACH(
            tolerance=balanced.tolerance,
            columns=_covariates(fit, balanced, balanced.is_missed),
            worst=fit.study.listed.labels[worst],
            imbalance=balanced.differences[worst],
            remedies=list(_remedies(fit, balanced)),
        )
    # Chance alone takes some of many labels past a tight tolerance.
    limit = max(balanced.tolerance, BALANCED)
    is_far = balanced.is_rare & (balanced.differences > limit)
    if is_far.any():
        yield Matching.RARE_LABELS(
            count=np.count_nonzero(is_far),
            columns=_covariates(fit, balanced, is_far),
            imbalance=balanced.differences[is_far].max(),
        )


def _covariates(fit: Fit, balanced: Balanced, marks: Bools) -> list[Hashable]:
    """Name those that some columns come from, the least balanced first."""
    sources = fit.study.listed.sources
    order = np.argsort(-balanced.differences, kind="stable")
    return list(dict.fromkeys(sources[j] for j in order if marks[j]))


def _remedies(fit: Fit, balanced: Balanced) -> Iterator[Alert]:
    """Yield the first restriction that does reach the tolerance, and what else may."""
    for option, matches in _restrictions(fit):
        if matches is not None and _reaches_tolerance(fit, matches):
            sample = matches.sample
            rows = np.count_nonzero(sample.in_target & sample.inside(fit.subgroup))
            yield Matching.REACHED_BY(option=option, rows=rows)
            break
    else:
        yield Overlap.NO_RESTRICTION()
    if fit.sample.stratum is not None:
        yield Matching.COARSER_STRATA()
    if any(block.codes is not None for block in fit.study.listed.blocks):
        yield Matching.GROUP_LABELS()
    if balanced.differences[balanced.is_missed].max() < BALANCED:
        yield Matching.WIDER_TOLERANCE(tolerance=BALANCED)


def _restrictions(fit: Fit) -> Iterator[tuple[str, Matches | None]]:
    given = fit.given
    if given.can_trim and fit.score.trim is None:
        yield 'trim="crump"', rematched(fit, given.target_arm, trim="crump")
    if fit.target == "ate" and not given.has_several_arms:
        # The larger arm is the likelier to have rows like all of the other's.
        smaller = min(TREATED, CONTROL, key=given.size)
        yield f'target="{"att" if smaller == TREATED else "atc"}"', rematched(fit, smaller)


def _reaches_tolerance(fit: Fit, matches: Matches) -> bool:
    balanced = matches.at(k_by_rule(matches) if fit.plan.k == "rule" else fit.k).balanced
    return balanced is not None and not balanced.is_missed.any()
