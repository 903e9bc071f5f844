"""The average effect where the outcomes are real, beside boosted AIPW, DoubleML and EconML.

Run ``python -m benchmarks.real_outcomes``. It resumes where it stopped, and needs the folder of
public data in DOWHY_AMW_DATA.
"""

import numpy as np
import pandas as pd
from econml.dr import LinearDRLearner

from benchmarks.designs import public_data, real
from benchmarks.designs.public_data import Case
from benchmarks.harness import peers, study, tuned
from dowhy_amw import estimate_amw


def case_of(cell: str, seed: int) -> Case:
    """Return a data set. The public ones are numbered in their cell's name."""
    family, name = cell.split(": ")
    if family.startswith("treated by"):
        return real.with_simulated_treatment(name, family.split()[-1], seed)
    return {
        "trials": lambda: real.confounded_trial(name, seed),
        "within study": lambda: real.within_study(name),
        "CPS": lambda: public_data.real_cause("cps", int(name)),
        "PSID": lambda: public_data.real_cause("psid", int(name)),
        "ACIC 2016": lambda: public_data.acic_2016(int(name)),
        "ACIC 2017": lambda: public_data.acic_2017(int(name), 1),
        "IHDP": lambda: public_data.ihdp(int(name)),
    }[family]()


def ours(cell: str, seed: int) -> pd.DataFrame:
    """Return the flexible preset's answer."""
    case = case_of(cell, seed)
    target, truth = next(iter(case.truth.items()))
    result = estimate_amw(
        case.frame, "a", "y", case.covariates, preset="flexible", target=target, random_state=seed
    )
    return pd.DataFrame([study.row_of("flexible", result, truth)])


def rivals(cell: str, seed: int) -> pd.DataFrame:
    """Return the answers of tuned AIPW, and of DoubleML and EconML on small LightGBM models."""
    case = case_of(cell, seed)
    target, truth = next(iter(case.truth.items()))
    x, a, y = case.arrays()
    y = y.astype(float)
    double_ml, (outcome, score, folds) = peers.on_small_trees(x, a, y, target, seed)
    found = {"DoubleML": double_ml, "boosted AIPW": tuned.boosted_aipw(x, a, y, target, seed)[:2]}
    learner = LinearDRLearner(
        model_regression=outcome, model_propensity=score, min_propensity=peers.CLIP, cv=folds
    )
    if target == "ate":
        mean = learner.fit(y, a, W=x).ate_inference()
        found["LinearDRLearner"] = np.ravel(mean.mean_point)[0], np.ravel(mean.stderr_mean)[0]
    with_ends = {
        name: (estimate, error, estimate - 1.96 * error, estimate + 1.96 * error)
        for name, (estimate, error) in found.items()
    }
    return peers.as_rows(with_ends, target, truth)


def relative(runs: pd.DataFrame) -> pd.DataFrame:
    """Return each method's RMSE and length over ours, as geometric means, and its coverage."""
    scored = study.scores(runs).droplevel("target")
    logs = np.log(scored[["width"]].assign(rmse=np.sqrt(scored.mse)))
    logs = logs.sub(logs.xs("flexible", level="method"), level="cell")
    table = np.exp(logs.groupby("method").mean())
    return table.assign(coverage=scored.coverage.groupby("method").mean())


def by_family(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the errors over each family's data sets, also as shares of the effect."""
    runs = runs.assign(cell=runs.cell.astype(str).str.partition(":")[0])
    shares = (runs.error / runs.truth).abs().groupby([runs.cell, runs.target, runs.method])
    table = study.scores(runs)
    return table[["coverage", "width"]].assign(
        rmse=np.sqrt(table.mse),
        relative_rmse=shares.agg(lambda share: np.sqrt(np.mean(share**2))),
        relative_error=shares.mean(),
    )


def both(cells: list[str], count: int) -> pd.DataFrame:
    """Return ours and the rivals' answers, which are kept whatever our version is."""
    of_rivals = study.run("real-outcomes", rivals, cells, count, "tuned-peers")
    return pd.concat([study.run("real-outcomes", ours, cells, count), of_rivals])


def main() -> None:
    """Print the tables."""
    count = study.data_sets(__doc__, 12)
    tables = [
        f"treated by {cause}: {name}"
        for name in real.TABLES
        for cause in ("prognosis", "covariates")
    ]
    runs = both(tables, count)
    study.show("Ten tables", relative(runs), "{:.2f}")
    study.show("Each table's RMSE", np.sqrt(study.scores(runs).mse).unstack(), "{:.3g}")
    runs = both([f"trials: {name}" for name in real.TRIALS], count)
    study.show("Trials", relative(runs), "{:.2f}")
    study.show("Each trial's RMSE", np.sqrt(study.scores(runs).mse).unstack(), "{:.3g}")
    runs = both([f"within study: {name}" for name in real.WITHIN_STUDY], 1)
    columns = ["truth", "estimate", "std_error"]
    study.show("Within-study comparisons", runs.set_index(["cell", "method"])[columns], "{:.2f}")
    cells = [
        f"{name}: {draw}" for name, draws in (("CPS", 10), ("PSID", 20)) for draw in range(draws)
    ]
    study.show("RealCause", by_family(both(cells, 1)))
    cells = [f"ACIC 2016: {setting}" for setting in range(2, 78, 2)]
    cells += [f"ACIC 2017: {setting}" for setting in range(1, 33)]
    cells += [f"IHDP: {number}" for number in public_data.ihdp_sets()]
    study.show(
        "Simulated outcomes", by_family(study.run("real-outcomes", ours, cells, 1)), "{:.4f}"
    )


if __name__ == "__main__":
    main()
