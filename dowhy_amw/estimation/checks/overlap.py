"""Warnings that the matches may not stand for the target."""

from collections.abc import Hashable, Iterator

import numpy as np

from dowhy_amw.alerts import Doubt, OverlapWarning
from dowhy_amw.core.estimator.support import NEAR_DONORS, NEAR_LOGIT, Support
from dowhy_amw.core.sample import ARM_NAMES, CONTROL, TREATED
from dowhy_amw.estimation.checks.balance import about_balance
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.separation import differences
from dowhy_amw.inputs.values.columns import list_values

_MANY_STRANDED = 0.1
_MANY_UNSEEN = 0.01
# What fewer rows have in common is chance, and could identify them.
_LEAST_DESCRIBED = 5


def about_overlap(fit: Fit) -> Iterator[Doubt]:
    """Yield the doubts about who was matched to whom."""
    yield from _unmatched(fit)
    poor = list(_poor_overlap(fit))
    yield from poor or about_balance(fit)
    size = np.count_nonzero(fit.sample.in_target & fit.inside)
    for name, arm, labels, count in unseen_labels(fit):
        if count > _MANY_UNSEEN * size:
            yield Doubt(
                f"{len(labels)} labels of {name!r} never occur among the {ARM_NAMES[arm]} rows "
                f"({list_values(labels)}), and {count} of the {size} target rows have them. Their "
                f"effect is extrapolated from the other rows. Group rare labels, or leave those "
                f"rows out with exact={name!r}."
            )


def unseen_labels(fit: Fit) -> Iterator[tuple[Hashable, int, list[str], int]]:
    """Yield each factor, an arm, the target's labels that it lacks, and their number of rows."""
    sample = fit.sample
    for block in fit.study.whole_design().blocks:
        if block.codes is None:
            continue
        codes, size = block.codes[sample.rows], len(block.labels)
        wanted = np.bincount(codes[sample.in_target & fit.inside], minlength=size)
        for arm in sample.donor_arms():
            lacking = np.flatnonzero(
                wanted * (np.bincount(codes[sample.arm == arm], minlength=size) == 0)
            )
            if len(lacking):
                labels = [block.labels[j].removeprefix(f"{block.source} = ") for j in lacking]
                yield block.source, arm, labels, int(wanted[lacking].sum())


def num_unmatched(fit: Fit) -> int:
    """Count the rows that left the target for want of a match."""
    unmatched = fit.sample.unmatched
    return 0 if unmatched is None else int(np.count_nonzero(unmatched & fit.inside))


def _unmatched(fit: Fit) -> Iterator[Doubt]:
    sample, options = fit.sample, fit.options
    if sample.unmatched is None or not (count := num_unmatched(fit)):
        return
    limits = [] if options.caliper is None else [f"within the caliper of {options.caliper:g}"]
    if sample.stratum is not None:
        strata = len(np.unique(sample.stratum[sample.unmatched & fit.inside]))
        where = f"in {strata} {'stratum' if strata == 1 else 'strata'}"
        limits.append(f"in their exact stratum of {list_values(options.exact or ())} ({where})")
    size = count + np.count_nonzero(sample.in_target & fit.inside)
    yield Doubt(
        f"{count} of {size} target rows have no match {' '.join(limits)}, and left the target. The "
        f"estimate describes the other {size - count}. Report that, or loosen the matching."
    )


def _poor_overlap(fit: Fit) -> Iterator[Doubt]:
    sample, options = fit.sample, fit.options
    supports = {arm: Support.of(fit.matched, arm, fit.subgroup) for arm in fit.matched.pools}
    stranded = {arm: support.num_stranded() for arm, support in supports.items()}
    size = np.count_nonzero(sample.in_target & fit.inside)
    if sum(stranded.values()) <= _MANY_STRANDED * size:
        return
    counts = " and ".join(
        f"{count} {'has' if count == 1 else 'have'} fewer than {NEAR_DONORS} "
        f"{ARM_NAMES[arm]} rows nearby"
        for arm, count in stranded.items()
        if count
    )
    beyond = sum(support.num_beyond() for support in supports.values())
    remedies = [_restriction(fit)]
    for target, donors in (("att", CONTROL), ("atc", TREATED)):
        covered = stranded.get(donors, size) <= _MANY_STRANDED * sample.size(1 - donors)
        if fit.target == "ate" and covered:
            remedies.insert(0, f"the target {target!r}")
    who = "".join(f"{sentence} " for sentence in who_is_stranded(fit))
    consequence = "and its interval is only as good as that"
    if not options.extrapolates:
        consequence = "and its interval may be too narrow"
        remedies.append('preset="robust", whose score_adjustment allows for the extrapolation')
    yield Doubt(
        f"Poor overlap for {fit.study.treatment.name!r}: of the {size} target rows, {counts} "
        f"(within {NEAR_LOGIT:g} on the logit of the score), and {beyond} lie beyond all of them. "
        f"{who}The estimate rests on the outcome model's extrapolation, {consequence}. See "
        f"result.overlap(), and try {' or '.join(remedies)}.",
        OverlapWarning,
    )


def who_is_stranded(fit: Fit) -> Iterator[str]:
    """Yield a sentence for each arm, on the covariates that set its stranded focal rows apart."""
    sample = fit.sample
    for arm, rows in fit.stranded.items():
        if len(rows) < _LEAST_DESCRIBED:
            continue
        donors = sample.rows[sample.members(arm)]
        found = differences(fit.study.listed, sample.rows[rows], donors)
        said = [f"{own.condition} ({own.share:.0%} against {own.other_share:.0%})" for own in found]
        if said:
            yield (
                f"Those without {ARM_NAMES[arm]} rows nearby differ from that arm in having "
                f"{', '.join(said)}."
            )


def _restriction(fit: Fit) -> str:
    """Name a way to leave out the target rows that have no match nearby, and few others."""
    options, target_arm = fit.options, fit.sample.target_arm
    if target_arm is None and fit.sample.num_levels == 2:
        trim = 'trim="crump"' if options.trim is None else "a narrower trim"
        return f"{trim} to restrict the population"
    caliper = "a caliper" if options.caliper is None else "a narrower caliper"
    whose = "target" if target_arm is None else ARM_NAMES[target_arm]
    return f"{caliper} to leave out the {whose} rows that have no match nearby"
