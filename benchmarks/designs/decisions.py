"""Confounded designs in which it matters whom one treats. Each draws a number of rows."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from benchmarks.designs import amounts, effects

_ROW_EFFECTS = effects.DEVELOPED_ON | effects.HELD_OUT


def _of_amounts(name: str):
    return lambda n, seed: replace(amounts.DEVELOPED_ON[name], rows=n)(seed)[0]


# Each design, and its number of rows. The first four have poor overlap.
DEVELOPED_ON = {
    "a step": (_ROW_EFFECTS["a step"], 1500),
    "a slope": (_ROW_EFFECTS["a slope"], 1500),
    "a product": (_ROW_EFFECTS["a product"], 1500),
    "fades with age, in one group": (_ROW_EFFECTS["fades with age, in one group"], 1500),
    "counts, a lift that varies": (_of_amounts("counts, a lift that varies"), 4000),
    "a common event, an odds ratio": (_of_amounts("a common event, an odds ratio"), 4000),
}


def _wide(rng, n):
    return rng.normal(size=(20, n))


def _rare_event(n, seed):
    design = amounts.Amounts(
        lambda x: 0.75 * expit(x[0] + x[2] / 2 - 2.7),
        lambda risk, x: risk * np.where(x[3] > -0.5, 0.5, 1.3),
        amounts.events,
        rows=n,
    )
    return design(seed)[0]


# Written after the method was fixed, and meant to be hard.
HELD_OUT = {
    "many weak modifiers": (
        effects.Design(
            lambda x: np.sin(x[0]) + x[3] * x[4] / 2,
            lambda x: 1 + x[2:14].sum(axis=0) / 7,
            covariates=_wide,
            noise=1.5,
        ),
        1500,
    ),
    "best where nearly all are treated": (
        effects.Design(
            lambda x: x[0] + np.abs(x[3]),
            lambda x: 0.3 + np.logaddexp(0, 3 * effects.index(x) - 2) / 2 + x[4] / 5,
            noise=1.0,
        ),
        1500,
    ),
    "a ring": (
        effects.Design(
            lambda x: effects.index(x) + np.cos(x[5]),
            lambda x: 1.0 * (np.abs(np.hypot(x[0], x[4]) - 1.2) < 0.45),
            lambda x: 1.5 * effects.index(x),
            noise=1.0,
        ),
        2000,
    ),
    "a rare event that most are spared": (_rare_event, 6000),
}
CONSTANT = {
    name: (_ROW_EFFECTS[name], 1000)
    for name in ("constant, wavy baseline", "no effect, skewed covariates", "constant, an event")
}
