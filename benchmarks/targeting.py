"""Rules for whom to treat, and their intervals, beside EconML's policy learners and DRTester.

Run ``python -m benchmarks.targeting``. It resumes where it stopped, and needs the folder of public
data in DOWHY_AMW_DATA. Treating costs the average effect, so only targeting can gain anything.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from econml.policy import DRPolicyForest, DRPolicyTree
from econml.validate import DRTester

from benchmarks.designs import decisions, real
from benchmarks.designs.public_data import Case
from benchmarks.harness import study
from benchmarks.row_effects import flexible, peers
from dowhy_amw import estimate_amw

VARYING = decisions.DEVELOPED_ON | decisions.HELD_OUT
DESIGNS = VARYING | decisions.CONSTANT
NEW_ROWS = 50_000


def drawn(cell: str, seed: int) -> tuple[Case, Case, np.ndarray]:
    """Return the rows to learn from, and those to judge on with their weights."""
    if cell in real.TRIALS:
        case, (rest, weights) = real.confounded_trial(cell, seed), real.rest_of_trial(cell, seed)
        # We refuse a label that was not fitted, so no method is judged on those few rows.
        is_known = np.ones(len(weights), dtype=bool)
        for name in rest.frame.select_dtypes(exclude="number"):
            is_known &= rest.frame[name].isin(case.frame[name]).to_numpy()
        rest = replace(rest, frame=rest.frame[is_known], effects=rest.effects[is_known])
        return case, rest, weights[is_known]
    design, size = DESIGNS[cell]
    return design(size, seed), design(NEW_ROWS, 0), np.ones(NEW_ROWS)


def true_gains(is_treated, new: Case, weights: np.ndarray) -> dict[str, float]:
    """Return what a rule gains in the new rows, where everyone and a lot gain nothing."""
    net = new.effects - np.average(new.effects, weights=weights)
    gain = np.average(np.asarray(is_treated) * net, weights=weights)
    return {"rule": gain, "rule - everyone": gain, "rule - random": gain}


def covered(table: pd.DataFrame, truths: dict[str, float]) -> float:
    """Return the share of a table's three intervals for the rule that hold the truth."""
    return np.mean([table.conf_low[row] <= truths[row] <= table.conf_high[row] for row in truths])


def by_first_covariate(frame: pd.DataFrame) -> pd.Series:
    """Treat by the main cause of the treatment, so that the rule's rows have poor overlap."""
    return frame.x0 > 0.7


def ours(cell: str, seed: int) -> pd.DataFrame:
    """Return, as estimates, our rules' true gains, their coverage, and what we claimed."""
    case, new, weights = drawn(cell, seed)
    cost = np.average(new.effects, weights=weights)
    result = flexible(case, seed)
    measures = {}
    for name, depth in (("ranking", None), ("tree", 2)):
        found = result.targeting(cost=cost, depth=depth)
        truths = true_gains(found.predict(new.frame), new, weights)
        table = found.tidy()
        measures[name] = truths["rule"]
        measures[f"coverage: {name}"] = covered(table, truths)
        measures[f"claims: {name}"] = table.conf_low["rule - random"] > 0
    measures["claims: p_value"] = found.p_value() < 0.05
    if cell in DESIGNS:
        truths = true_gains(by_first_covariate(new.frame), new, weights)
        robust = estimate_amw(
            case.frame, "a", "y", case.covariates, preset="robust", random_state=seed
        )
        for name, fitted in (("given", result), ("given, robust preset", robust)):
            table = fitted.policy_value(by_first_covariate, cost)
            measures[f"coverage: {name}"] = covered(table, truths)
    if cell in decisions.CONSTANT:
        table = result.targeting(cost=cost - 1, budget=0.3).tidy()
        measures["claims: a budget"] = table.conf_low["rule - random"] > 0
    return pd.DataFrame({"method": list(measures), "estimate": list(measures.values())})


def rivals(cell: str, seed: int) -> pd.DataFrame:
    """Return the true gains of EconML's rules, all on tuned LightGBM models."""
    case, new, weights = drawn(cell, seed)
    cost = np.average(new.effects, weights=weights)
    both = Case(pd.concat([case.frame, new.frame]), case.covariates, {})
    x, x_new = np.split(both.arrays()[0], [len(case.frame)])
    a, y = case.frame.a.to_numpy(), case.frame.y.to_numpy(float)
    forest = peers(x, a, y, seed)["CausalForestDML"]
    shared = {
        "model_regression": forest.model_y,
        "model_propensity": forest.model_t,
        "min_propensity": 0.05,
        "cv": 3,
        "random_state": seed,
    }
    policies = {
        "DRPolicyTree": DRPolicyTree(max_depth=2, **shared),
        "DRPolicyForest": DRPolicyForest(n_jobs=1, **shared),
    }
    rules = {
        name: policy.fit(y - cost * a, a, X=x).predict(x_new) for name, policy in policies.items()
    }
    rules["CausalForestDML"] = forest.fit(y, a, X=x).effect(x_new) > cost
    measures = {name: true_gains(rule, new, weights)["rule"] for name, rule in rules.items()}
    return pd.DataFrame({"method": list(measures), "estimate": list(measures.values())})


def tester(cell: str, seed: int) -> pd.DataFrame:
    """Return whether DRTester's Qini test rejects, one-sided, on the half that a forest left."""
    x, a, y = drawn(cell, seed)[0].arrays()
    train, held = slice(len(y) // 2), slice(len(y) // 2, None)
    forest = peers(x[train], a[train], y[train], seed)["CausalForestDML"]
    forest.fit(y[train], a[train], X=x[train])
    test = DRTester(
        model_regression=forest.model_y, model_propensity=forest.model_t, cate=forest, cv=3
    )
    test.fit_nuisance(x[held], a[held], y[held], x[train], a[train], y[train])
    found = test.evaluate_uplift(x[held], x[train], n_bootstrap=20)
    is_claimed = found.params[0] > 1.645 * found.errs[0]
    return pd.DataFrame({"method": ["claims: DRTester"], "estimate": [is_claimed]})


def means(cells, count: int, *analyses) -> pd.DataFrame:
    """Return each measure's mean in each cell. The rivals' runs are kept whatever our version."""
    runs = [
        study.run("targeting", analyse, cells, count, None if analyse is ours else analyse.__name__)
        for analyse in analyses
    ]
    return pd.concat(runs).pivot_table("estimate", "cell", "method", observed=True, sort=False)


def with_mean(table: pd.DataFrame) -> pd.DataFrame:
    """Add a row for all cells."""
    return pd.concat([table, table.mean().to_frame("mean").T])


def main() -> None:
    """Print the tables."""
    count = study.data_sets(__doc__, 12)
    methods = ["ranking", "tree", "CausalForestDML", "DRPolicyTree", "DRPolicyForest"]
    table = means(VARYING, count, ours, rivals, tester)
    new_rows = {cell: drawn(cell, 0)[1].effects for cell in VARYING}
    attainable = pd.Series({cell: np.abs(e - e.mean()).mean() / 2 for cell, e in new_rows.items()})
    study.show("Share of the attainable gain", with_mean(table[methods].div(attainable, axis=0)))
    study.show("Coverage, and claims to beat the lot", with_mean(table.drop(columns=methods)))
    table = means(decisions.CONSTANT, 5 * count, ours, tester)
    study.show("With a constant effect", with_mean(table.drop(columns=methods[:2])))
    table = means(real.TRIALS, count // 2, ours, rivals)
    study.show("Gain in the trials' other rows, for each 1,000", 1000 * table[methods], "{:.2f}")


if __name__ == "__main__":
    main()
