"""Each row's effect beside EconML's learners, and the test of heterogeneity beside DRTester.

Run ``python -m benchmarks.row_effects``. It resumes where it stopped, and needs the folder of
public data in DOWHY_AMW_DATA.
"""

import numpy as np
import pandas as pd
from econml.dml import CausalForestDML
from econml.dr import ForestDRLearner
from econml.metalearners import XLearner
from econml.validate import DRTester
from lightgbm import LGBMClassifier, LGBMRegressor, early_stopping

from benchmarks.designs import public_data
from benchmarks.designs.effects import DEVELOPED_ON, HELD_OUT
from benchmarks.harness import study
from dowhy_amw import estimate_amw

DESIGNS = DEVELOPED_ON | HELD_OUT
CONSTANT = ["constant, wavy baseline", "no effect, skewed covariates", "constant, an event"]
VARYING = ["a slope", "a product"]
_LIGHTGBM = {"learning_rate": 0.08, "min_child_samples": 15, "verbose": -1, "n_jobs": 1}


def tuned(kind: type, x: np.ndarray, y: np.ndarray):
    """Return LightGBM with the size and number of trees that predict a held-out quarter best."""
    held, found = np.arange(len(y)) % 4 == 0, []
    for leaves in (4, 12):
        model = kind(**_LIGHTGBM, num_leaves=leaves, n_estimators=400, random_state=0)
        stop = [early_stopping(20, verbose=False)]
        model.fit(x[~held], y[~held], eval_set=[(x[held], y[held])], callbacks=stop)
        found.append((*model.best_score_["valid_0"].values(), leaves, model.best_iteration_))
    _, leaves, trees = min(found)
    return kind(**_LIGHTGBM, num_leaves=leaves, n_estimators=trees, random_state=0)


def peers(x: np.ndarray, a: np.ndarray, y: np.ndarray, seed: int) -> dict:
    """Return EconML's learners, unfitted."""
    score, outcome = tuned(LGBMClassifier, x, a), tuned(LGBMRegressor, np.column_stack([x, a]), y)
    forest = {
        "n_estimators": 200,
        "min_samples_leaf": 10,
        "cv": 3,
        "n_jobs": 1,
        "random_state": seed,
    }
    second = LGBMRegressor(**_LIGHTGBM, num_leaves=4, n_estimators=80)
    return {
        "CausalForestDML": CausalForestDML(
            model_y=outcome, model_t=score, discrete_treatment=True, **forest
        ),
        "ForestDRLearner": ForestDRLearner(
            model_regression=outcome, model_propensity=score, min_propensity=0.05, **forest
        ),
        "XLearner": XLearner(models=outcome, cate_models=second, propensity_model=score),
    }


def flexible(case: public_data.Case, seed: int):
    """Return the flexible preset's result."""
    return estimate_amw(case.frame, "a", "y", case.covariates, preset="flexible", random_state=seed)


def errors(cell: str, seed: int) -> pd.DataFrame:
    """Return, as the estimate, each method's error over the rows, and as the truth our coverage."""
    if cell in DESIGNS:
        case = DESIGNS[cell](1500, seed)
    elif cell.startswith("IHDP"):
        case = public_data.ihdp(int(cell.split()[-1]))
    else:
        case = public_data.acic_2017(int(cell.split()[-1]), 1)
    ours, (x, a, y) = flexible(case, seed).conditional_effects(), case.arrays()
    found = {name: own.fit(y, a, X=x).effect(x) for name, own in peers(x, a, y, seed).items()}
    covered = ((ours.conf_low <= case.effects) & (case.effects <= ours.conf_high)).mean()
    return pd.DataFrame(
        {
            "method": name,
            "target": "",
            "estimate": np.sqrt(np.mean((own - case.effects) ** 2)),
            "truth": covered,
        }
        for name, own in ({"AMW": ours.estimate} | found).items()
    )


def rejections(cell: str, seed: int) -> pd.DataFrame:
    """Return, as the estimate, whether each test rejects. DRTester judges on half of the rows."""
    case = DESIGNS[cell](800, seed)
    (x, a, y), half = case.arrays(), slice(400)
    forest = peers(x[half], a[half], y[half], seed)["CausalForestDML"]
    tester = DRTester(
        model_regression=forest.model_y,
        model_propensity=forest.model_t,
        cate=forest.fit(y[half], a[half], X=x[half]),
        cv=3,
    )
    tester.fit_nuisance(x[400:], a[400:], y[400:], x[half], a[half], y[half])
    found = {"AMW": flexible(case, seed).heterogeneity().p_value()}
    theirs = tester.evaluate_blp(x[400:], x[half])
    # Ours is one-sided, so theirs is made so too.
    found["DRTester"] = theirs.pvals[0] / 2 if theirs.params[0] > 0 else 1.0
    return pd.DataFrame(
        {"method": name, "target": "", "estimate": p < 0.05, "truth": 0}
        for name, p in found.items()
    )


def table_of(runs: pd.DataFrame, by: pd.Series) -> pd.DataFrame:
    """Return the mean errors, ours over the best peer's, and our coverage."""
    table = runs.groupby([by, "method"], observed=True).estimate.mean().unstack()
    ratio = table.AMW / table.drop(columns="AMW").min(axis=1)
    return table.assign(ratio=ratio, coverage=runs.groupby(by, observed=True).truth.mean())


def main() -> None:
    """Print the errors over rows, and the rates of rejection."""
    count = study.data_sets(__doc__, 8)
    runs = study.run("row-effects", errors, DESIGNS, count)
    table = table_of(runs, runs.cell)
    study.show("Designs", table)
    print(f"\nThe ratios' geometric mean is {np.exp(np.log(table.ratio).mean()):.2f}.")
    cells = [
        f"ACIC 2017 {number}"
        for number in public_data.ACIC_2017_SETTINGS
        if number % 8 in (0, 2, 3, 5)
    ]
    cells += [f"IHDP {number}" for number in public_data.ihdp_sets()]
    runs = study.run("row-effects", errors, cells, 1)
    study.show("Public data", table_of(runs, runs.cell.astype(str).str[:4]))
    for names, runs_each in ((CONSTANT, 12 * count), (VARYING, 4 * count)):
        runs = study.run("heterogeneity", rejections, names, runs_each)
        rates = runs.groupby(["cell", "method"], observed=True).estimate.mean()
        study.show("Rejections at the 5% level", rates.unstack())


if __name__ == "__main__":
    main()
