"""Who may be matched to whom: each arm's donors and focal rows, within strata and a caliper."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import NoMatchError
from dowhy_amw.core.matching.matcher import TIE_TOLERANCE, Matcher
from dowhy_amw.core.models.scores import Scores, finite_logits, log_odds_of, without_separation
from dowhy_amw.core.regression.logistic import log_probabilities
from dowhy_amw.core.sample import ARMS, Sample

MatchScale = Literal["logit", "probability"]

_MAY_BE_SORTED = 10_000


class Side(NamedTuple):
    """Some rows' positions in order of stratum and score, with their logits, copies and weights."""

    rows: Ints
    logits: Floats
    counts: Ints
    mass: Floats


@dataclass(frozen=True, eq=False)
class Pool:
    """One arm's donors, those who seek them, and the matcher of the two."""

    donors: Side
    focal: Side
    matcher: Matcher


def build_pools(
    sample: Sample, scores: Scores, match_on: MatchScale, caliper: float | None
) -> tuple[Sample, dict[int, Pool]]:
    """Sort the scores, and take the rows that have no match out of the target.

    Returns
    -------
    sample : Sample
        With those rows marked.
    pools : dict
        For each donor arm.
    """
    sides: dict[int, tuple[Side, Side]] = {}
    for arm, logit in scores.by_arm.items():
        if sides and sample.num_levels == 2:
            # One score serves both arms, so one sort does.
            sides[arm] = sides[1 - arm][::-1]
        else:
            sides[arm] = (
                _side(sample, logit, sample.arm == arm),
                _side(sample, logit, sample.focal(arm)),
            )

    reaches = {}
    if sample.stratum is not None or caliper is not None:
        unmatched = np.zeros(len(sample.arm), dtype=bool)
        for arm, (donors, focal) in sides.items():
            width = None if caliper is None else caliper_width(sample, scores.by_arm[arm], caliper)
            reaches[arm] = _reach(sample, donors, focal, width)
            unmatched[focal.rows[reaches[arm][0] == reaches[arm][1]]] = True
        for arm in sample.compared[len(ARMS) :]:
            unmatched[_without_a_match(sample, scores, arm, caliper)] = True
        if unmatched.any():
            sample = replace(sample, unmatched=unmatched)
            if not sample.in_target.any():
                raise NoMatchError("no row of the target has a match")

    pools = {}
    for arm, (donors, focal) in sides.items():
        reach = reaches.get(arm)
        if sample.unmatched is not None and reach is not None:
            stays = ~sample.unmatched[focal.rows]
            reach = reach[:, stays]
            focal = Side._make(part[stays] for part in focal)
        matcher = Matcher(
            on_scale(donors.logits, match_on),
            donors.counts,
            on_scale(focal.logits, match_on),
            focal.mass,
            None if sample.weight is None else donors.mass / donors.counts,
            None if sample.stratum is None else sample.stratum[donors.rows],
            reach,
        )
        pools[arm] = Pool(donors, focal, matcher)
    return sample, pools


def on_scale(logits: Floats, match_on: MatchScale) -> Floats:
    """Return logits on the scale that is matched."""
    return logits if match_on == "logit" else (expit(logits))


def caliper_width(sample: Sample, logit: Floats, caliper: float) -> float:
    """Return a caliper in logits, given in standard deviations of the logit."""
    logit = without_separation(logit)
    size = sample.size(None)
    mean = np.average(logit, weights=sample.mass)
    variance = np.average((logit - mean) ** 2, weights=sample.mass)
    return float(caliper * np.sqrt(variance * size / (size - 1)))


def _without_a_match(sample: Sample, scores: Scores, arm: int, caliper: float | None) -> Ints:
    """Return the positions of the rows that a further arm's own analysis cannot match."""
    logs = log_probabilities(finite_logits(scores.logits))
    logit = log_odds_of(logs, arm, sample.focal_arms(arm))
    focal = _side(sample, logit, sample.focal(arm))
    width = None if caliper is None else caliper_width(sample, logit, caliper)
    start, stop = _reach(sample, _side(sample, logit, sample.arm == arm), focal, width)
    return focal.rows[start == stop]


def _side(sample: Sample, logit: Floats, marked: Bools) -> Side:
    rows = marked.nonzero()[0]
    values = logit[rows]
    # A held fit's rows are in order already.
    if len(rows) < _MAY_BE_SORTED or (values[1:] < values[:-1]).any():
        order = values.argsort()
    else:
        order = np.arange(len(rows))
    if sample.stratum is not None:
        # Small integers sort in linear time.
        keys = sample.stratum[rows].astype(np.min_scalar_type(sample.stratum.max()))
        order = order[keys[order].argsort(kind="stable")]
    rows = rows[order]
    return Side(rows, values[order], *sample.counts_and_mass(rows))


def _reach(sample: Sample, donors: Side, focal: Side, width: float | None) -> Ints:
    """Return the start and the stop, among the donors, of those that each focal row may take."""
    stratum = np.zeros(len(sample.arm), dtype=np.intp) if sample.stratum is None else sample.stratum
    if width is None:
        edges = np.append(
            0, np.bincount(stratum[donors.rows], minlength=stratum.max() + 1).cumsum()
        )
        wanted = stratum[focal.rows]
        return np.array([edges[wanted], edges[wanted + 1]])
    # Complex numbers sort by their real part first.
    keys, centres = (stratum[side.rows] + 1j * side.logits for side in (donors, focal))
    margin = 1j * (width + TIE_TOLERANCE)
    return np.array(
        [keys.searchsorted(centres - margin), keys.searchsorted(centres + margin, "right")]
    )
