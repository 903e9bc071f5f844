"""Whether the matches stand for the target."""

from collections.abc import Hashable, Iterator

import numpy as np

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.estimate import Matching, Overlap
from dowhy_amw.checks.advice import MANY_STRANDED, advised_preset, best_restriction
from dowhy_amw.checks.balance import check_balance
from dowhy_amw.checks.separation import Difference, differences, only_in_one_arm
from dowhy_amw.checks.tolerance import check_tolerance
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, TREATED
from dowhy_amw.estimation.fit import Fit, stranded_in_any

_MANY_UNSEEN = 0.01
# What fewer rows have in common is chance, and could identify them.
_LEAST_DESCRIBED = 5


def check_overlap(fit: Fit) -> Iterator[Alert]:
    """Yield the alerts about who was matched to whom."""
    # The rows from before any trim show this, so that no remedy for overlap can hide it.
    questions = list(only_in_one_arm(fit.study, fit.given))
    yield from questions
    # Poor overlap explains poor balance.
    yield from list(_check_stranded(fit, questions)) or check_balance(fit)
    yield from check_tolerance(fit)
    size = np.count_nonzero(fit.in_target)
    for factor, arm, labels, count in unseen_labels(fit):
        if count > _MANY_UNSEEN * size:
            yield Matching.UNSEEN_LABELS(
                num_labels=len(labels),
                column=factor,
                arm=ARM_NAMES[arm],
                labels=labels,
                count=count,
                total=size,
            )


def check_supplied_score(fit: Fit) -> Iterator[Alert]:
    """Yield an alert if a supplied score looks like the probability of the other arm."""
    if fit.study.supplied_score is None:
        return
    score = fit.study.supplied_score[fit.sample.rows]
    control, treated = (score[fit.sample.arm == arm] for arm in ARMS)
    error = score.std() * np.sqrt(1 / len(treated) + 1 / len(control))
    if treated.mean() < control.mean() - 3 * error - 1e-9:
        yield Matching.REVERSED_SCORE(
            column=fit.study.score_name,
            treated=treated.mean(),
            control=control.mean(),
            treatment_value=fit.arm_values[TREATED],
        )


def unseen_labels(fit: Fit) -> Iterator[tuple[Hashable, int, list[str], int]]:
    """Yield a factor, a donor arm, the labels that it lacks, and the target's rows with those."""
    sample = fit.sample
    for block in fit.study.whole_design().blocks:
        if block.codes is None:
            continue
        codes = block.codes[sample.rows]
        wanted = np.bincount(codes[fit.in_target], minlength=len(block.labels))
        for arm in sample.donor_arms():
            seen = np.bincount(codes[sample.arm == arm], minlength=len(block.labels))
            lacking = np.flatnonzero((wanted > 0) & (seen == 0))
            if len(lacking):
                labels = [block.labels[j].removeprefix(f"{block.source} = ") for j in lacking]
                yield block.source, arm, labels, int(wanted[lacking].sum())


def who_is_stranded(fit: Fit) -> Iterator[Alert]:
    """Yield a sentence for each arm, on the covariates that set its stranded focal rows apart."""
    for arm in fit.stranded:
        if contrasts := _what_sets_apart(fit, arm):
            phrases = [Overlap.DIFFERENCE(**difference._asdict()) for difference in contrasts]
            yield Overlap.WHO(arm=ARM_NAMES[arm], differences=phrases)


def check_unmatched(fit: Fit) -> Iterator[Alert]:
    """Yield an alert if rows left the target for want of a match."""
    sample, count = fit.sample, fit.num_unmatched
    if sample.unmatched is None or not count:
        return
    limits = []
    if fit.score.caliper is not None:
        limits.append(Matching.WITHIN_CALIPER(caliper=fit.score.caliper))
    if sample.stratum is not None:
        num_strata = len(np.unique(sample.stratum[sample.unmatched & fit.inside]))
        word = "stratum" if num_strata == 1 else "strata"
        limits.append(
            Matching.WITHIN_STRATA(columns=fit.study.exact, count=num_strata, strata=word)
        )
    matched = np.count_nonzero(fit.in_target)
    yield Matching.UNMATCHED(count=count, total=count + matched, limits=limits, matched=matched)


def _check_stranded(fit: Fit, questions: list[Alert]) -> Iterator[Alert]:
    stranded = {arm: len(rows) for arm, rows in fit.stranded.items()}
    size = np.count_nonzero(fit.in_target)
    count = len(stranded_in_any([fit]))
    if count <= MANY_STRANDED * size:
        return
    remedies: list[Alert] = []
    for target, donors in (("atc", TREATED), ("att", CONTROL)):
        is_covered = stranded.get(donors, size) <= MANY_STRANDED * fit.sample.size(1 - donors)
        if fit.target == "ate" and is_covered and not fit.sample.has_several_arms:
            remedies.append(
                Overlap.TARGET(target=target, arm="treated" if target == "att" else "controls")
            )
    remedies.append(best_restriction(fit))
    allows_for_bias = fit.outcome.adjustment.allows_for_bias
    if not allows_for_bias:
        remedies.append(Overlap.PRESET(preset=advised_preset(fit)))
    suspects = [name for question in questions for name in question.fields["columns"]]
    conditions = [own.condition for arm in stranded for own in _what_sets_apart(fit, arm)[:1]]
    yield Overlap.POOR(
        treatment=fit.study.treatment.name,
        count=count,
        total=size,
        who=Overlap.ABOVE_ALL(conditions=conditions) if conditions else "",
        allowance="" if allows_for_bias else Overlap.TOO_NARROW(),
        otherwise=Overlap.IF_BEFORE_TREATMENT(columns=suspects) if suspects else "Try",
        remedies=remedies,
    )


def _what_sets_apart(fit: Fit, arm: int) -> list[Difference]:
    """Return how the rows that lack this arm differ from it, the largest difference first."""
    sample, rows = fit.sample, fit.stranded[arm]
    if len(rows) < _LEAST_DESCRIBED:
        return []
    return differences(fit.study.listed, sample.rows[rows], sample.rows[sample.members(arm)])
