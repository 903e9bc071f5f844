"""Each pair of the options that change the estimand or the rows, on data where both matter."""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from dowhy_amw import estimate_amw
from dowhy_amw.alerts.data import DataSet
from dowhy_amw.alerts.estimate import Bias, Matching, Overlap
from tests.helpers import allowing

pytestmark = allowing(
    Bias.ALONG_SCORE,
    DataSet.COPIES_BY_VALUES,
    Matching.MEANS_DIFFER,
    Matching.UNMATCHED,
    Overlap.POOR,
)

OPTIONS = {
    "weights": {"sample_weight": "w"},
    "strata": {"exact": "site"},
    "trimming": {"trim": (0.08, 1)},
    "caliper": {"caliper": 0.1},
    "clusters": {"cluster": "person"},
    "subgroup": {"target": lambda df: df.group == 1},
    "censoring": {"event": "died", "horizon": 1.0},
    "dropout": {"missing_outcomes": "weight"},
    "levels": {},
}
REFUSED = [("trimming", "levels"), ("censoring", "dropout")]
PAIRS = [pair for pair in combinations(OPTIONS, 2) if pair not in REFUSED]
SETTINGS = {"robust": {"preset": "robust"}, "default": {"k": 30, "inference": "analytic"}}
COPIES = 4


@cache
def study(pair):
    """Return people and the true effect. Each option in the pair brings a trait that matters."""
    rng, n = (
        np.random.default_rng([*map(list(OPTIONS).index, pair)]),
        40_000 if "censoring" in pair else 6000,
    )

    def trait(*names, chance=0.5):
        return (rng.random(n) < chance) * any(name in pair for name in names)

    heavy, site, rare, group = map(trait, ["weights", "strata", "trimming", "subgroup"])
    fit, other, far = trait("censoring", "dropout"), trait("levels"), trait("caliper", chance=0.3)
    x = np.where(far, 12, rng.uniform(-1, 1, n))
    frail = (rng.random(n) < 0.5) | rare
    logit = x / 2 + 1.5 * site - 0.6 - 4 * rare - 0.8 * ~frail
    a = np.where(far, 1, rng.binomial(1, expit(logit)))
    effect = 0.3 * (1.0 * heavy + rare + group + fit + other + site) + 0.025 * x + 0.03
    # Frailty takes the crude difference away from the truth. A risk leaves it little room, and
    # there the strata and the subgroup do that by themselves.
    frailty = 3.0
    if "censoring" in pair:
        frailty = 0.0 if {"strata", "subgroup"} & {*pair} else 0.3
    base = 0.03 + 0.3 * site + frailty * frail
    a = np.where(rng.random(n) < (0.1 + 0.6 * other) * ("levels" in pair), 2, a)
    mean = base + effect * (a == 1)
    frame = pd.DataFrame({"x": x, "rare": rare, "fit": fit, "other": other, "a": a})
    frame = frame.assign(frail=frail, site=site, group=group, w=1 + 5 * heavy, person=frame.index)

    # Leaving depends on the arm, on a covariate, and on all that the analysis conditions on.
    leaves = 0.8 * (site + group) + 0.3 * (a == 1) - 2.6 * fit - 0.3
    frame["y"] = mean + rng.normal(size=n) / 10
    if "dropout" in pair:
        frame["y"] = frame.y.mask(rng.random(n) < expit(leaves))
    if "censoring" in pair:
        death, loss = rng.exponential(size=(2, n)) / [-np.log1p(-mean), np.exp(leaves)]
        frame = frame.assign(y=np.minimum(death, loss), died=death < loss)
    in_target = ~rare & ~far & (group | ("subgroup" not in pair))
    return frame, np.average(effect, weights=frame.w * in_target)


def uncensored(frame):
    return frame[frame.died | (frame.y >= 1)].assign(y=lambda df: df.y < 1)


def analyse(frame, pair, setting, without=None):
    options = {k: v for name in pair if name != without for k, v in OPTIONS[name].items()}
    if without == "dropout":
        frame = frame.dropna()
    elif without == "censoring":
        frame = uncensored(frame)
    elif without == "levels":
        frame = frame[frame.a < 2]
    return estimate_amw(
        frame,
        "a",
        "y",
        ["x", "rare", "fit", "other", "frail"],
        random_state=0,
        **SETTINGS[setting] | options,
    )


def is_right(pair, setting, without=None):
    frame, truth = study(pair)
    if "clusters" not in pair:
        result = analyse(frame, pair, setting, without)
        return abs(result.estimate - truth) < 3.5 * result.std_error() < 0.06
    # Copies of a person add no evidence, so the standard error must stay that of the people.
    frame = frame[: len(frame) // 2]
    result = analyse(pd.concat([frame] * COPIES, ignore_index=True), pair, setting, without)
    error = analyse(frame, pair, setting, "clusters").std_error()
    return abs(result.estimate - truth) < 3.5 * error and 0.8 < result.std_error() / error < 1.25


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("pair", PAIRS, ids="+".join)
def test_a_pair_gives_the_known_effect(pair, setting):
    assert is_right(pair, setting)


@pytest.mark.parametrize("pair", PAIRS, ids="+".join)
def test_leaving_either_out_fails_that_test(pair):
    assert [name for name in pair if is_right(pair, "robust", without=name)] == []


@pytest.mark.parametrize("pair", PAIRS, ids="+".join)
def test_zero_and_the_crude_difference_fail_that_test(pair):
    frame, truth = study(pair)
    seen = uncensored(frame) if "censoring" in pair else frame
    means = seen.groupby("a").y.mean()
    error = analyse(frame, pair, "robust").std_error()
    assert min(abs(truth), abs(means[1] - means[0] - truth)) > 3.5 * error
