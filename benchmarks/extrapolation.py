"""Effects that bend, jump or reverse where one arm is absent, which the joint model assumes away.

Run ``python -m benchmarks.extrapolation``. It resumes where it stopped.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.designs.effects import BENT, DEVELOPED_ON, STARTS_INSIDE, STARTS_OUTSIDE, index
from benchmarks.harness import study

DESIGNS = STARTS_INSIDE | STARTS_OUTSIDE | BENT
DESIGNS |= {name: DEVELOPED_ON[name] for name in ("a kink in the tail", "constant, wavy baseline")}
# Where the effect is constant, a warning is a false alarm. Most come with a milder score.
DESIGNS["constant, a milder score"] = replace(
    DEVELOPED_ON["constant, wavy baseline"], logit=lambda x: 2 * index(x)
)


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return the joint and the cautious answer for the ATE and the ATT."""
    case = DESIGNS[cell](1500, seed)
    shared = {"frame": case.frame, "covariates": case.covariates, "preset": "flexible"}
    with study.one_fit_of_each_stack():
        return pd.DataFrame(
            study.measure(kind, truth, seed, **shared, target=target, score_adjustment=kind)
            for target, truth in case.truth.items()
            for kind in ("joint", "gp")
        )


def main() -> None:
    """Print the error, the coverage, and how often a run covers or has a BiasWarning."""
    runs = study.run("extrapolation", analyse, DESIGNS, study.data_sets(__doc__, 40))
    scored = study.scores(runs.assign(warned=runs.bias_warned))
    table = scored.assign(rmse=np.sqrt(scored.mse), covers_or_warns=1 - scored.silent_miss)
    study.show("Extrapolation", table[["rmse", "coverage", "width", "warned", "covers_or_warns"]])


if __name__ == "__main__":
    main()
