"""Designs drawn by lot with three to five arms, the control included.

They have the tables, surfaces and outcomes of `lottery`. Each arm has its own effect and score.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import softmax

from benchmarks.designs import lottery
from benchmarks.designs.public_data import Case
from benchmarks.designs.surfaces import draw_surface, standardised


@dataclass(frozen=True, eq=False)
class ArmDesign:
    """The covariates, and each row's true chances and mean outcomes, shape (arms, n)."""

    seed: int
    covariates: pd.DataFrame
    chances: np.ndarray
    means: np.ndarray
    noise: lottery.Noise
    traits: dict[str, object]

    def draw(self, number: int) -> Case:
        """Draw the treatment, in which zero is the control, and the outcome."""
        rng = np.random.default_rng([self.seed, number])
        size = len(self.covariates)
        a = (rng.random(size) > self.chances.cumsum(axis=0)[:-1]).sum(axis=0)
        y = self.noise(rng, self.means[a, np.arange(size)])
        return Case(self.covariates.assign(a=a, y=y), list(self.covariates), truth={})

    def trial_error(self) -> float:
        """Return an effect's standard error in an even trial whose baseline is known."""
        noise = self.noise(np.random.default_rng(self.seed), self.means[0]) - self.means[0]
        return noise.std() * np.sqrt(2 * len(self.means) / len(noise))

    def without_differences(self) -> "ArmDesign":
        """Return the design with the same effects in every row. In half, two arms tie as best."""
        levels = self.means.mean(axis=1)
        if self.seed % 2:
            levels[np.argsort(levels)[-2]] = levels.max()
        levels -= levels.min()
        # A risk must stay below one.
        room = 1 - levels.max() if self.traits["outcome"] == "event" else 1.0
        return replace(self, means=room * self.means[0] + levels[:, None])


@cache
def design_of(seed: int) -> ArmDesign:
    """Return the design that a seed draws."""
    rng = np.random.default_rng([seed, 3])
    table = str(rng.choice(list(lottery.TABLES)))
    given = lottery.some_rows(rng, table)
    kind = str(rng.choice(list(lottery.OUTCOMES), p=list(lottery.OUTCOMES.values())))
    columns = lottery.as_numbers(rng, given, in_own_units=rng.random() < 0.4)
    baseline, _ = draw_surface(rng, columns)
    num_arms = int(rng.integers(3, 6))
    by_arm = []
    for _ in range(num_arms - 1):
        variation, _ = draw_surface(rng, columns)
        effect = rng.uniform(0.3, 1.3) + rng.choice([0.5, 1, 2]) * variation.clip(-4, 4)
        # One stream gives all arms the same baseline and noise.
        shared = np.random.default_rng([seed, 4])
        covariates, untreated, treated, noise, detail = lottery.outcome(
            shared, kind, given, baseline, effect
        )
        by_arm.append(treated)
    strength = rng.uniform(0.2, 1.2)
    logits = [strength * _index(rng, columns, untreated) for _ in range(num_arms)]
    chances = softmax(logits + rng.uniform(-0.4, 0.4, (num_arms, 1)), axis=0)
    traits = {
        "table": table,
        "rows": len(covariates),
        "arms": num_arms,
        "outcome": kind,
        "detail": detail,
        "logit's sd": round(strength, 1),
    }
    return ArmDesign(seed, covariates, chances, np.array([untreated, *by_arm]), noise, traits)


def _index(rng, columns, untreated):
    """Return what one arm's log chance follows, which goes in part with the outcome."""
    own, _ = draw_surface(rng, columns)
    shared = rng.uniform(-0.9, 0.9)
    prognosis = lottery.normal_scores(untreated)
    return standardised(shared * prognosis + np.sqrt(1 - shared**2) * own.clip(-3, 3))
