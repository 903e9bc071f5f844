"""Coverage of the analytic interval in the paper's cells with a right model.

Run ``python -m benchmarks.analytic``. It resumes where it stopped.
"""

import pandas as pd

from benchmarks.designs.scenarios import PAPER_CELLS, PRESET, draw, has_a_right_model
from benchmarks.harness import study
from dowhy_amw import estimate_amw

SETTINGS = {"default": {}, "preset": PRESET}


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return each setting's answer for each target."""
    data, arguments = draw(cell, seed)
    return pd.DataFrame(
        study.row_of(
            name, estimate_amw(**arguments, target=target, inference="analytic", **options), truth
        )
        for name, options in SETTINGS.items()
        for target, truth in data.effects.items()
    )


def main() -> None:
    """Print the coverage, and what explains it."""
    cells = filter(has_a_right_model, PAPER_CELLS)
    scored = study.scores(study.run("analytic", analyse, cells, study.data_sets(__doc__, 1000)))
    for title, values in [
        ("Coverage", scored.coverage),
        ("Mean standard error over sd", scored.std_error / scored.sd),
        ("Bias over sd", scored.bias / scored.sd),
    ]:
        table = values.unstack(["method", "target"], sort=False)
        study.show(title, table.set_axis(table.columns.map(" ".join), axis=1))


if __name__ == "__main__":
    main()
