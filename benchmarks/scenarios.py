"""The simulated settings that the studies share.

A cell is a design and two digits, as in the paper: 1 for a right score model, then 1 for a
right outcome model.
"""

from functools import partial

from dowhy_amw import simulate

RECOMMENDED = {"k": "rule", "score_adjustment": "spline"}
DESIGNS = {
    "extreme": simulate.paper,
    "moderate": partial(simulate.paper, strength=0.3),
    "low-noise": partial(simulate.paper, control_noise=0.25, treated_noise=0.25),
    "Kang-Schafer": simulate.kang_schafer,
    "curved": simulate.curved,
    "bent": partial(simulate.curved, strength=0.75, bend=0.75),
}
PAPER_CELLS = [f"{d} {m}" for d in ("extreme", "moderate") for m in ("11", "01", "10", "00")]


def draw(cell: str, seed: int, n: int = 1000) -> tuple[simulate.Simulation, dict]:
    """Return a cell's data set, and the arguments that analyse it with that cell's models."""
    design, (score, outcome) = cell.split()
    data = DESIGNS[design](n, random_state=seed)
    return data, {
        "frame": data.frame,
        "treatment": "a",
        "outcome": "y",
        "covariates": data.propensity_covariates if score == "1" else data.raw_covariates,
        "outcome_covariates": data.outcome_covariates if outcome == "1" else data.raw_covariates,
        "random_state": seed,
        "progress": False,
    }


def has_a_right_model(cell: str) -> bool:
    """Say whether double robustness promises anything in this cell."""
    return not cell.endswith("00")
