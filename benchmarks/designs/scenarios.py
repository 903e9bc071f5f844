"""The simulated settings that the studies share.

A cell is a design and two digits, as in the paper: 1 for a right score model, then 1 for a
right outcome model.
"""

from functools import partial

from benchmarks.designs.shapes import DEVELOPED_ON, HELD_OUT
from dowhy_amw import simulate

PRESET = {"preset": "robust"}
DESIGNS = {
    "extreme": simulate.paper,
    "moderate": partial(simulate.paper, strength=0.3),
    "low-noise": partial(simulate.paper, control_noise=0.25, treated_noise=0.25),
    "Kang-Schafer": simulate.kang_schafer,
    "curved": simulate.curved,
    "bent": partial(simulate.curved, strength=0.75, bend=0.75),
    **DEVELOPED_ON,
    **HELD_OUT,
}
PAPER_CELLS = [f"{d} {m}" for d in ("extreme", "moderate") for m in ("11", "01", "10", "00")]
STRESS_CELLS = [
    *("extreme 11", "extreme 01", "extreme 10", "moderate 10", "low-noise 10"),
    *("Kang-Schafer 01", "Kang-Schafer 10", "curved 11", "curved 10"),
    *(
        f"{design} {'01' if design == 'wrong-score' else '10'}"
        for design in DEVELOPED_ON | HELD_OUT
    ),
]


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
