"""Two narrow questions: the preset on a very rare spend, and the bootstrap when K comes out small.

Run ``python -m benchmarks.small_cases``. It resumes where it stopped.
"""

import pandas as pd

from benchmarks.designs.scenarios import PRESET, draw
from benchmarks.designs.shapes import NAMES, RARE_SPEND
from benchmarks.harness import study
from dowhy_amw import estimate_amw


def rare_spend(cell: str, seed: int) -> pd.DataFrame:
    """Return the answers for 20,000 rows, 4% of them treated and 99% with no spend."""
    data = RARE_SPEND(20_000, random_state=seed)
    settings = {"symmetric": {"k": "rule", "inference": "analytic"}, "preset": PRESET}
    return pd.DataFrame(
        study.measure(
            name, data.effects[t], seed, frame=data.frame, covariates=NAMES, target=t, **own
        )
        for t in ("ate", "att")
        for name, own in settings.items()
    )


def small_k(cell: str, seed: int) -> pd.DataFrame:
    """Return the default's answer, with its bootstrap only if it chose a K under 4."""
    data, arguments = draw(cell, seed, 300)
    result, truth = estimate_amw(**arguments, num_simulations=199), data.effects["ate"]
    if result.k < 4:
        return pd.DataFrame([study.row_of("K under 4", result, truth)])
    return pd.DataFrame(
        [{"method": "other", "target": "ate", "estimate": result.estimate, "truth": truth}]
    )


def main() -> None:
    """Print the coverage."""
    count = study.data_sets(__doc__, 300)
    study.show("A rare spend", study.digest(study.run("spend", rare_spend, ["spend"], count)))
    runs = study.run("small_k", small_k, ["moderate 11", "curved 11"], count).query(
        "method != 'other'"
    )
    study.show(
        f"The bootstrap in the {len(runs)} runs that chose K under 4",
        study.digest(runs.assign(cell="both")),
    )


if __name__ == "__main__":
    main()
