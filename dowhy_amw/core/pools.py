"""Who may be matched to whom: each arm's donors and seekers, within strata and a caliper."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import expit

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import NoMatchError
from dowhy_amw.core.matching import TIE_TOLERANCE, Matcher
from dowhy_amw.core.sample import Sample
from dowhy_amw.core.scores import Scores, without_separation

MatchScale = Literal["logit", "probability"]


@dataclass(frozen=True, eq=False)
class Pool:
    """One arm's donors and those who seek them, as positions in order of stratum and score."""

    donors: Ints
    seekers: Ints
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
    sides: dict[int, tuple[Ints, Ints]] = {}
    for arm, logit in scores.by_arm.items():
        if sides and sample.num_levels == 2:
            # One score serves both arms, so one sort does.
            sides[arm] = sides[1 - arm][::-1]
        else:
            own, seekers = sample.arm == arm, sample.seekers(arm)
            sides[arm] = (
                _in_order(logit, sample.stratum, own),
                _in_order(logit, sample.stratum, seekers),
            )

    reaches, unmatched = {}, np.zeros(len(sample.arm), dtype=bool)
    if sample.stratum is not None or caliper is not None:
        for arm, (donors, seeking) in sides.items():
            reaches[arm] = _reach(sample, scores.by_arm[arm], donors, seeking, caliper)
            unmatched[seeking[reaches[arm][0] == reaches[arm][1]]] = True
    if unmatched.any():
        sample = replace(sample, unmatched=unmatched)
        if not sample.in_target.any():
            raise NoMatchError("no row of the target has a match")

    pools = {}
    for arm, (donors, seeking) in sides.items():
        reach, score = reaches.get(arm), scores.by_arm[arm]
        if sample.unmatched is not None and reach is not None:
            reach, seeking = reach[:, ~unmatched[seeking]], seeking[~unmatched[seeking]]
        if match_on == "probability":
            score = expit(score)
        matcher = Matcher(
            score[donors],
            sample.counts[donors],
            score[seeking],
            sample.mass[seeking],
            None if sample.weight is None else sample.weight[donors],
            None if sample.stratum is None else sample.stratum[donors],
            reach,
        )
        pools[arm] = Pool(donors, seeking, matcher)
    return sample, pools


def caliper_width(sample: Sample, logit: Floats, caliper: float) -> float:
    """Return a caliper in logits, given in standard deviations of the logit."""
    logit, size = without_separation(logit), sample.size(None)
    variance = np.average(
        (logit - np.average(logit, weights=sample.mass)) ** 2, weights=sample.mass
    )
    return float(caliper * np.sqrt(variance * size / (size - 1)))


def _in_order(logit: Floats, stratum: Ints | None, marked: Bools) -> Ints:
    rows = marked.nonzero()[0]
    values = logit[rows]
    if (values[1:] < values[:-1]).any():
        rows = rows[values.argsort()]
    if stratum is not None:
        # Small integers sort in linear time.
        keys = stratum[rows].astype(np.min_scalar_type(stratum.max()))
        rows = rows[keys.argsort(kind="stable")]
    return rows


def _reach(
    sample: Sample, logit: Floats, donors: Ints, seekers: Ints, caliper: float | None
) -> Ints:
    """Return the start and the stop, among the donors, of those that each seeker may take."""
    stratum = np.zeros(len(logit), dtype=np.intp) if sample.stratum is None else sample.stratum
    if caliper is None:
        edges = np.append(0, np.bincount(stratum[donors], minlength=stratum.max() + 1).cumsum())
        own = stratum[seekers]
        return np.array([edges[own], edges[own + 1]])
    # Complex numbers sort by their real part first.
    line, centres = (stratum[rows] + 1j * logit[rows] for rows in (donors, seekers))
    width = 1j * (caliper_width(sample, logit, caliper) + TIE_TOLERANCE)
    return np.array(
        [line.searchsorted(centres - width), line.searchsorted(centres + width, "right")]
    )
