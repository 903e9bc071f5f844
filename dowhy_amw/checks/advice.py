"""What a warning advises: a preset, or a target, trim or caliper that was tried on the score."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.estimate import Overlap, PresetAdvice
from dowhy_amw.core.arrays import effective_size
from dowhy_amw.core.choice.selection import k_by_rule
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.matching.score_model import Matches
from dowhy_amw.core.matching.support import lacks_an_arm
from dowhy_amw.core.matching.trimming import Trim
from dowhy_amw.core.models.given import Known
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.options.learners import is_users
from dowhy_amw.inputs.study import TARGET_ARMS

_TRIMS: dict[str, Trim] = {
    '"common"': "common",
    '"crump"': "crump",
    "0.05": (0.05, 0.95),
    "0.1": (0.1, 0.9),
}
# Overlap is poor if over this share of the target has no counterpart.
MANY_STRANDED = 0.1
_CALIPERS = (0.2, 0.05)
# A restriction helps if it leaves under this share of stranded rows, and over this of precision.
_LESS_STRANDED = 0.75
_PRECISION_KEPT = 0.5


class Kept(NamedTuple):
    """The size of a target, its share without a counterpart, and the arms' effective sizes."""

    target_rows: int = 0
    share_stranded: float = 0.0
    effective_treated: float = 0.0
    effective_control: float = 0.0

    @property
    def precision(self) -> float:
        """One over the variance of a difference in means between arms of those sizes."""
        total = self.effective_treated + self.effective_control
        return self.effective_treated * self.effective_control / total if total else 0.0

    def improves_on(self, other: "Kept") -> bool:
        """Say whether clearly fewer rows lack a counterpart, at little cost in precision."""
        is_covered = self.share_stranded < _LESS_STRANDED * other.share_stranded
        return is_covered and self.precision > _PRECISION_KEPT * other.precision


def alternatives(fit: Fit) -> pd.DataFrame:
    """Return what each target would keep, and each trim of the ATE and of the fit's own target."""
    k = fit.plan.k if isinstance(fit.plan.k, int) else None
    rows = {name.upper(): _kept(fit, arm, k, trim=None) for name, arm in TARGET_ARMS.items()}
    for target, arm in TARGET_ARMS.items():
        if fit.given.num_levels == 2 and target in ("ate", fit.target):
            for name, trim in _TRIMS.items():
                rows[f"{target.upper()}, trim={name}"] = _kept(fit, arm, k, trim=trim)
    return pd.DataFrame(list(rows.values()), list(rows))


def best_restriction(fit: Fit) -> Alert:
    """Return the restriction that does most for the overlap, and what it keeps before any tilt."""
    fit = fit.untilted()
    arm = fit.given.target_arm
    k = None if fit.plan.k == "rule" else fit.k
    trims = {f"trim={name}": {"trim": _TRIMS[name]} for name in ('"crump"', "0.1")}
    calipers = {f"caliper={width}": {"caliper": width} for width in _CALIPERS}
    now = _kept(fit, arm, k)

    def badness(kept: Kept) -> tuple[float, float]:
        return max(kept.share_stranded, MANY_STRANDED), -kept.precision

    # A caliper leaves the rows at the edge a match or two each, so it is the second resort.
    for candidates in (trims if fit.given.can_trim else {}, calipers):
        tried = {option: _kept(fit, arm, k, **change) for option, change in candidates.items()}
        if helpful := [option for option, kept in tried.items() if kept.improves_on(now)]:
            best = min(helpful, key=lambda option: badness(tried[option]))
            return Overlap.RESTRICTION(option=best, kept=tried[best])
    return Overlap.NO_RESTRICTION()


def rematched(fit: Fit, target_arm: int | None, **changes: Any) -> Matches | None:
    """Match again on the score from before any trimming, if that can be done."""
    logits = np.zeros((fit.given.num_levels - 1, len(fit.study.index)))
    logits[:, fit.given.rows] = fit.matched.untrimmed_logits
    score = replace(fit.score, model=Known(logits), folds=1, **changes)
    try:
        return score.match(replace(fit.given, target_arm=target_arm), Runner(0))
    except FitError:
        return None


def _kept(fit: Fit, target_arm: int | None, k: int | None, **changes: Any) -> Kept:
    """Return what such matches keep. Without ``k``, the rule sets it."""
    matches = rematched(fit, target_arm, **changes)
    if matches is None:
        return Kept()
    sample = matches.sample
    inside = sample.inside(fit.subgroup)
    weights = sample.in_target + matches.at(k or k_by_rule(matches)).match_weights
    is_stranded = lacks_an_arm(matches)
    weights *= sample.mass * inside
    count = int(np.count_nonzero(sample.in_target & inside))
    by_arm = [weights[sample.arm == arm] for arm in (TREATED, CONTROL)]
    sizes = [effective_size(part) if part.any() else 0.0 for part in by_arm]
    return Kept(count, np.count_nonzero(is_stranded & inside) / max(count, 1), *sizes)


def advised_preset(fit: Fit) -> Alert:
    """Return the flexible preset, or the robust one for a user who brought a model or a score."""
    options = fit.options
    has_own = is_users(options.propensity_model) or is_users(options.outcome_model)
    preset = (
        PresetAdvice.ROBUST()
        if has_own or options.propensity_score is not None
        else PresetAdvice.FLEXIBLE()
    )
    if options.score_adjustment or options.preset != "paper":
        return PresetAdvice.WITHOUT_ADJUSTMENT(preset=preset)
    return preset


def usual_restriction(fit: Fit) -> str:
    """Return the option that leaves out the rows with extreme scores."""
    return 'trim="crump"' if fit.sample.can_trim else "caliper=0.2"
