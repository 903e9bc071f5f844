"""The designs that parts of the flexible preset were made for. Each draws a case from a seed."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks import before_and_after
from benchmarks.designs import amounts, effects, public_data, shapes, wrong_models
from benchmarks.designs.public_data import Case

_WRONG = wrong_models.DEVELOPED_ON | wrong_models.HELD_OUT
_AMOUNTS = amounts.DEVELOPED_ON | amounts.HELD_OUT
_OBLIQUE = ["triage", "slanted band", "risk score", "wedge", "tiers, wide", "eligibility, event"]
_SMOOTH = ["hill", "ripple", "cycle", "radius", "saddle", "pinwheel", "two peaks", "seasons"]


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


def _sites(size: int, num_labels: int, spread: float, seed: int) -> Case:
    """Each site has a level, which the treatment follows. The effect has this spread over them."""
    rng = np.random.default_rng(seed)
    site = rng.integers(num_labels, size=size)
    level, gain = rng.normal(size=(2, num_labels))[:, site]
    x, z, noise = rng.normal(size=(3, size))
    a = rng.binomial(1, expit(level / 2 + x * z / 2))
    effect = 1 + (x > 0) / 2 + spread * gain
    y = 2 * level + x * z + a * effect + noise
    return Case.of(pd.DataFrame({"x": x, "z": z, "site": pd.Categorical(site)}), a, y, effect)


def _proportional(size: int, slope: float, seed: int) -> Case:
    """Draw an outcome of either sign, whose effect is a line in its untreated mean."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(6, size))
    untreated = x[0] + np.sin(2 * x[1]) + x[2] * x[3] / 2 + x[4:].sum(axis=0) / 2
    effect = 1 + slope * untreated
    a = rng.binomial(1, expit(untreated / 2 + x[0]))
    y = rng.normal(untreated + a * effect, 1.5)
    return Case.of(pd.DataFrame(x.T).add_prefix("x"), a, y, effect)


def _one_huge_row(factor: float, seed: int) -> Case:
    """Draw an amount that follows its earlier value, which is huge in one treated row."""
    case = before_and_after.case_of("the same again", seed)
    frame = case.frame.copy()
    frame.loc[frame.a.idxmax(), ["pre", "y"]] += factor * frame.pre.max()
    return replace(case, frame=frame)


def _many_columns(size: int, width: int, seed: int) -> Case:
    """Draw many weak confounders, whose sum drives the treatment and the outcome."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(size, width))
    index = x.sum(axis=1) / np.sqrt(width)
    a = rng.binomial(1, expit(1.5 * index))
    y = rng.normal(index + a)
    return Case.of(pd.DataFrame(x).add_prefix("x"), a, y, np.ones(size))


def _along_the_score(name: str, seed: int) -> Case:
    data = shapes.DEVELOPED_ON[name](500, random_state=seed)
    return Case(data.frame, data.raw_covariates, data.effects)


def _real_cause(name: str, seed: int) -> Case:
    return public_data.real_cause(name, seed % 10)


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


def _strata(num_strata: int, seed: int) -> Case:
    """Draw a confounder that is matched on exactly, and is in neither model."""
    case = _sites(2000, num_strata, 0, seed)
    return replace(case, covariates=["x", "z"])


# The options that a family is analysed with, besides the preset.
OPTIONS = {"clusters": {"cluster": "cluster"}, "exact strata": {"exact": "site"}}
FAMILIES = {
    "wrong models": [
        partial(_wrong_models, name, 1000)
        for name in wrong_models.DEVELOPED_ON
        if name not in _OBLIQUE
    ],
    "smooth surfaces": [partial(_wrong_models, name, 8000) for name in _SMOOTH],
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
    "RealCause": [partial(_real_cause, name) for name in ("psid", "cps")],
    "proportional effects": [
        partial(_proportional, size, slope) for size in (500, 2000) for slope in (-0.4, 0.2, 0.5)
    ],
    "one huge row": [partial(_one_huge_row, factor) for factor in (3, 10, 100)],
    "curves in the score": [partial(_along_the_score, name) for name in shapes.DEVELOPED_ON],
    "many columns": [partial(_many_columns, size, 40) for size in (300, 500, 1000)],
    "more columns": [partial(_many_columns, size, 100) for size in (1000, 2000, 4000)],
    "exact strata": [partial(_strata, count) for count in (3, 8, 20)],
    "large sites": [
        partial(_sites, 4000, count, spread) for count in (40, 100) for spread in (0, 0.5)
    ],
    "small sites": [
        partial(_sites, 2000, count, spread) for count in (200, 400) for spread in (0, 0.5)
    ],
    "clusters": [partial(_clusters, count) for count in (30, 100, 300)],
}
