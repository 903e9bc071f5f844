"""AMW, its options and its rivals across designs, all on the same logistic and linear models.

Run ``python -m benchmarks.stress``. It resumes where it stopped. Intervals are analytic.
"""

import doubleml
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks import study
from benchmarks.scenarios import RECOMMENDED, draw, has_a_right_model
from dowhy_amw import compare, estimate_amw

SCENARIOS = [
    *("extreme 11", "extreme 01", "extreme 10", "moderate 10", "low-noise 10"),
    *("Kang-Schafer 01", "Kang-Schafer 10", "Kang-Schafer 00", "curved 11", "curved 10"),
]
# Each size, and by how much its number of data sets is divided.
SIZES = {1000: 1, 10_000: 5}
SETTINGS = {
    "default": {},
    "debiased": {"k_criterion": "debiased"},
    "rule": {"k": "rule"},
    "rule, line": {"k": "rule", "score_adjustment": True},
    "recommended": RECOMMENDED,
}


def double_ml(arguments: dict, target: str) -> dict:
    """Return DoubleML's interactive regression model, with its default clipping at 0.01."""
    own = arguments["outcome_covariates"], arguments["covariates"]
    frame, columns = arguments["frame"], list(dict.fromkeys(own[0] + own[1]))
    learners = (
        make_pipeline(make_column_transformer((StandardScaler(), [*map(columns.index, names)])), m)
        for names, m in zip(own, (LinearRegression(), LogisticRegression(C=np.inf)), strict=True)
    )
    model = doubleml.DoubleMLIRM(
        doubleml.DoubleMLData(frame, "y", "a", columns),
        *learners,
        score={"ate": "ATE", "att": "ATTE"}[target],
        draw_sample_splitting=False,
    )
    folds = StratifiedKFold(shuffle=True, random_state=arguments["random_state"])
    model.set_sample_splitting(list(folds.split(frame, frame.a))).fit()
    numbers = model.coef[0], model.se[0], *model.confint().iloc[0]
    return {"method": "DoubleML", **dict(zip(study.NUMBERS, numbers, strict=False))}


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return every method's ATE and ATT for one data set."""
    size, scenario = cell.split(": ")
    data, shared = draw(scenario, seed, int(size))
    rows = []
    for target in ("ate", "att"):
        arguments, truth = (
            shared | {"target": target, "inference": "analytic"},
            data.effects[target],
        )
        found = [
            study.row_of(name, estimate_amw(**arguments, **options), truth)
            for name, options in SETTINGS.items()
        ]
        for clip, others in ((0.01, []), (0.05, ["LinearDRLearner"])):
            table = compare(**arguments, methods=["AIPW clipped", *others], clip=clip)
            found += table.assign(method=[f"AIPW {clip}", *others]).to_dict("records")
        found.append(double_ml(arguments, target))
        rows += [row | {"target": target, "truth": truth} for row in found]
    return pd.DataFrame(rows)


def main() -> None:
    """Print each size's tables, then each method's worst ratio to the best MSE."""
    count, ratios = study.data_sets(__doc__, 300), {}
    for size, divisor in SIZES.items():
        cells = [f"{size}: {scenario}" for scenario in SCENARIOS]
        runs = study.run("stress", analyse, cells, max(2, count // divisor))
        scored = study.scores(runs.assign(cell=runs.cell.cat.rename_categories(SCENARIOS)))
        for column, number in (("mse", "{:.3g}"), ("coverage", "{:.2f}"), ("width", "{:.3g}")):
            study.show(f"n = {size}: {column}", scored[column].unstack(sort=False), number)
        mse = scored.mse.unstack(sort=False)
        mse = mse[[has_a_right_model(cell) for cell, _ in mse.index]]
        ratios[size] = mse.div(mse.min(axis=1), axis=0)
    ratio = pd.concat(ratios)
    summary = {f"worst, n = {size}": own.max() for size, own in ratios.items()}
    summary["worst case"] = ratio.idxmax().map(lambda key: " ".join(map(str, key)))
    summary |= {"median": ratio.median(), "times best": (ratio == 1).sum()}
    study.show("Ratio to the best MSE, with a right model", pd.DataFrame(summary), "{:.2f}")


if __name__ == "__main__":
    main()
