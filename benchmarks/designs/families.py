"""The designs that parts of the flexible preset were made for. Each draws a case from a seed."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks import before_and_after
from benchmarks.designs import amounts, effects, public_data, wrong_models
from benchmarks.designs.public_data import Case

_WRONG = wrong_models.DEVELOPED_ON | wrong_models.HELD_OUT
_AMOUNTS = amounts.DEVELOPED_ON | amounts.HELD_OUT
_OBLIQUE = ["triage", "slanted band", "risk score", "wedge", "tiers, wide", "eligibility, event"]


def _wrong_models(name: str, size: int, seed: int) -> Case:
    data = _WRONG[name](size, random_state=seed)
    return Case(data.frame, data.raw_covariates, data.effects)


def _amounts(name: str, seed: int) -> Case:
    return _AMOUNTS[name](seed)[0]


def _acic_2016(first: int, seed: int) -> Case:
    return public_data.acic_2016(1 + (first + 4 * seed) % 77)


def _ihdp(first: int, seed: int) -> Case:
    replicates = public_data.ihdp_sets()
    return public_data.ihdp(replicates[(first + 4 * seed) % len(replicates)])


def _many_labels(num_labels: int, seed: int) -> Case:
    """Each site has a level, which the treatment follows, and an effect of its own."""
    rng = np.random.default_rng(seed)
    site = rng.integers(num_labels, size=2000)
    level, gain = rng.normal(size=(2, num_labels))[:, site]
    x, noise = rng.normal(size=(2, len(site)))
    a = rng.binomial(1, expit(level / 2 + x / 2))
    y = level + np.abs(x) + a * (1 + gain / 2) + noise
    return Case.of(pd.DataFrame({"x": x, "site": pd.Categorical(site)}), a, y, 1 + gain / 2)


def _clusters(num_clusters: int, seed: int) -> Case:
    """Rows are treated within clusters, which share their luck but are no covariate."""
    rng = np.random.default_rng(seed)
    cluster = rng.integers(num_clusters, size=1500)
    w, luck = rng.normal(size=(2, num_clusters))[:, cluster]
    x, noise = rng.normal(size=(2, len(cluster)))
    a = rng.binomial(1, expit(w / 2 + x))
    y = w + np.abs(x) + 1.5 * luck + a * (1 + x / 2) + noise
    frame = pd.DataFrame({"x": x, "w": w, "cluster": cluster, "a": a, "y": y})
    return Case(frame, ["x", "w"], {"ate": 1.0}, 1 + x / 2)


FAMILIES = {
    "wrong models": [
        partial(_wrong_models, name, 1000)
        for name in wrong_models.DEVELOPED_ON
        if name not in _OBLIQUE
    ],
    "oblique edges": [partial(_wrong_models, name, 4000) for name in _OBLIQUE],
    "bent effects": [
        partial(design, 1500) for design in (effects.BENT | effects.STARTS_INSIDE).values()
    ],
    "rows' effects": [
        partial(design, 1500) for design in (effects.DEVELOPED_ON | effects.HELD_OUT).values()
    ],
    "amounts": [partial(_amounts, name) for name in _AMOUNTS],
    "before and after": [
        partial(before_and_after.case_of, name)
        for name in (*before_and_after.SIMULATED, *before_and_after.PANELS)
    ],
    "ACIC 2016": [partial(_acic_2016, first) for first in range(4)],
    "ACIC 2017": [partial(public_data.acic_2017_draw, n) for n in public_data.ACIC_2017_STRONG],
    "IHDP": [partial(_ihdp, first) for first in range(4)],
    "many labels": [partial(_many_labels, count) for count in (40, 100, 300)],
    "clusters": [partial(_clusters, count) for count in (30, 100, 300)],
}
