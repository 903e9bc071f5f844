"""Did job training raise earnings? NSW trainees against controls from a population survey.

The National Supported Work experiment found an effect of $1,794 on 1978 earnings. Here its
control group is swapped for Current Population Survey respondents, who are nothing like the
trainees. The data are LaLonde's (1986) as selected by Dehejia and Wahba (1999), from the
``causaldata`` package.
"""

import causaldata
import networkx as nx
import pandas as pd
from dowhy import CausalModel

import dowhy_amw  # noqa: F401  (registers "backdoor.amw")

CONFOUNDERS = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]
REFITS = 10
# Each refuter, where its mean effect should land, and its arguments.
REFUTERS = [
    ("placebo_treatment_refuter", "zero", {"placebo_type": "permute"}),
    ("dummy_outcome_refuter", "zero", {}),
    ("random_common_cause", "the estimate", {}),
    ("data_subset_refuter", "the estimate", {}),
]


def raw_difference(frame: pd.DataFrame) -> float:
    """Return the trainees' mean earnings less the controls'."""
    means = frame.astype({"re78": float}).groupby("treat").re78.mean()
    return means[1] - means[0]


def main() -> None:
    """Estimate the effect on the trainees, then try to refute it."""
    experiment = causaldata.nsw_mixtape.load_pandas().data
    survey = causaldata.cps_mixtape.load_pandas().data
    data = pd.concat([experiment[experiment.treat == 1], survey], ignore_index=True)
    data = data[["treat", "re78", *CONFOUNDERS]]

    graph = nx.DiGraph([("treat", "re78")])
    graph.add_edges_from((cause, effect) for cause in CONFOUNDERS for effect in ("treat", "re78"))
    model = CausalModel(data, treatment="treat", outcome="re78", graph=graph)
    estimand = model.identify_effect()
    print(f"{data.treat.sum()} trainees and {len(survey)} survey controls")
    print("Adjusting for", ", ".join(sorted(estimand.get_adjustment_set())))

    estimate = model.estimate_effect(
        estimand,
        method_name="backdoor.amw",
        target_units="att",
        confidence_intervals=True,
        method_params={"preset": "flexible", "random_state": 0},
    )
    low, high = estimate.get_confidence_intervals()
    print("\nEffect on 1978 earnings, in dollars")
    print(f"  Raw difference {raw_difference(data):7.0f}")
    print(f"  Experiment     {raw_difference(experiment):7.0f}")
    print(
        f"  AMW (ATT)      {estimate.value:7.0f}   "
        f"95% interval {low:.0f} to {high:.0f}, K = {estimate.result.k}"
    )

    print(f"\nEach refuter estimates again {REFITS} times. For a paper, use 100 or more.")
    print(f"{'Refuter':<27}{'Effect':>7}{'p':>6}   Should be near", flush=True)
    for name, expected, arguments in REFUTERS:
        refutation = model.refute_estimate(
            estimand, estimate, name, num_simulations=REFITS, random_seed=0, **arguments
        )
        if isinstance(refutation, list):
            [refutation] = refutation
        p_value = refutation.refutation_result["p_value"]
        print(f"{name:<27}{round(refutation.new_effect):7d}{p_value:6.2f}   {expected}", flush=True)


if __name__ == "__main__":
    main()
