"""Time AMW and its peers in one run, as medians of alternating runs.

Run ``python -m benchmarks.speed``. It prints the table in docs/performance.md. The case rhc
needs the folder of public data in DOWHY_AMW_DATA.
"""

import argparse
import os
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from dowhy import CausalModel
from econml.dr import LinearDRLearner
from sklearn.linear_model import LinearRegression, LogisticRegression

from dowhy_amw import estimate_amw, simulate
from examples.paper_studies import STUDIES

COVARIATES = [f"x{j}" for j in range(1, 13)]
FIXED_K = 30
FIRST_CALL = """
import numpy as np, pandas as pd, dowhy_amw
x, u, y = np.random.default_rng(0).normal(size=(3, 1000))
frame = pd.DataFrame({"x": x, "a": x > u, "y": y})
dowhy_amw.estimate_amw(frame, "a", "y", ["x"], random_state=0)
"""

Work = Callable[[], object]


def data(n: int) -> pd.DataFrame:
    """Return the paper's extreme design, with only the columns that are used."""
    return simulate.paper(n, random_state=0).frame[["a", "y", *COVARIATES]].copy()


def dowhy_model(n: int) -> tuple[CausalModel, object]:
    """Return a model and its estimand. Identification is not timed."""
    model = CausalModel(data(n).astype({"a": bool}), "a", "y", common_causes=COVARIATES)
    return model, model.identify_effect(method_name="maximal-adjustment")


def with_interval(n: int, **options: object) -> tuple[Work, Work]:
    """Estimate through DoWhy, with each estimator's default bootstrap."""

    def run(model: CausalModel, estimand: object, name: str, params: dict) -> object:
        estimate = model.estimate_effect(estimand, name, method_params=dict(params))
        return estimate.get_confidence_intervals()

    return (
        partial(run, *dowhy_model(n), "backdoor.amw", {"random_state": 0, **options}),
        partial(run, *dowhy_model(n), "backdoor.propensity_score_matching", {}),
    )


def analytic(frame: pd.DataFrame, covariates: list[str] = COVARIATES, **options: object) -> Work:
    """Return AMW with an analytic interval, from the frame on."""
    options = {"inference": "analytic", "random_state": 0, "progress": False, **options}
    return lambda: estimate_amw(frame, "a", "y", covariates, **options).conf_int()


def on_rhc() -> tuple[Work, Work]:
    """Estimate the ATT of the RHC study through DoWhy, with each estimator's default bootstrap."""
    study = STUDIES["rhc"]
    frame = study.load(Path(os.environ["DOWHY_AMW_DATA"], "rhc.csv"))[["a", "y", *study.covariates]]

    def run(name: str, params: dict) -> Work:
        model = CausalModel(frame.astype({"a": bool}), "a", "y", common_causes=study.covariates)
        estimand = model.identify_effect(method_name="maximal-adjustment")
        return lambda: model.estimate_effect(
            estimand, name, target_units="att", method_params=dict(params)
        ).get_confidence_intervals()

    return run("backdoor.amw", {"random_state": 0}), run("backdoor.propensity_score_matching", {})


def with_a_factor(n: int, num_labels: int, **options: object) -> tuple[Work, Work]:
    """Compare with and without a factor, and print the ratio of their memory."""
    labels = np.random.default_rng(0).integers(num_labels, size=n)
    frame = data(n).assign(site=pd.Categorical(labels))
    pair = analytic(frame, [*COVARIATES, "site"], **options), analytic(frame, **options)
    print(
        f"(peak extra memory with {num_labels} labels: {peak(pair[0]) / peak(pair[1]):.2f} times)"
    )
    return pair


def with_a_design() -> tuple[Work, Work]:
    """Compare with and without survey weights and 1,000 exact strata."""
    rng, n = np.random.default_rng(0), 1_000_000
    frame = data(n).assign(w=rng.lognormal(0, 0.5, n), site=rng.integers(1000, size=n))
    return analytic(frame, k=FIXED_K, sample_weight="w", exact="site"), analytic(frame, k=FIXED_K)


def peak(work: Work) -> int:
    """Return the most memory that some work holds at once."""
    tracemalloc.start()
    work()
    found = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return found


def against_dr_learner(**options: object) -> tuple[Work, Work]:
    """Compare with EconML on a million rows."""
    frame = data(1_000_000)

    def peer() -> object:
        learner = LinearDRLearner(
            model_propensity=LogisticRegression(),
            model_regression=LinearRegression(),
            random_state=0,
        )
        return learner.fit(frame.y, frame.a, W=frame[COVARIATES]).ate_interval()

    return analytic(frame, **options), peer


def refutations() -> tuple[Work, Work]:
    """Run 100 subset refutations of an estimate that is already made."""

    def prepared(name: str, params: dict) -> Work:
        model, estimand = dowhy_model(10_000)
        estimate = model.estimate_effect(estimand, name, method_params=params)
        return partial(model.refute_estimate, estimand, estimate, "data_subset_refuter")

    return (
        prepared("backdoor.amw", {"random_state": 0}),
        prepared("backdoor.propensity_score_matching", {}),
    )


def scaling(**options: object) -> tuple[Work, Work]:
    """Compare ten million rows with one million, and print the memory that the larger takes."""
    frame = data(10_000_000)
    large = analytic(frame, **options)
    ratio = peak(large) / frame.memory_usage().sum()
    print(f"(peak extra memory at 10,000,000 rows: {ratio:.2f} times the input)")
    return large, analytic(data(1_000_000), **options)


def ties() -> tuple[Work, Work]:
    """Compare three binary covariates with three continuous ones."""
    frame = data(1_000_000)
    return (
        analytic(frame, ["x9", "x11", "x12"], k=FIXED_K),
        analytic(frame, ["x1", "x3", "x5"], k=FIXED_K),
    )


def identification() -> tuple[Work, Work]:
    """Compare DoWhy's search among 16 confounders, with and without its shortcut."""
    frame = simulate.paper(random_state=0).frame
    model = CausalModel(frame, "a", "y", common_causes=list(frame.columns[2:18]))
    return partial(model.identify_effect, optimize_backdoor=True), model.identify_effect


def first_call() -> tuple[Work, Work]:
    """Start a process. Nothing compiled is kept on disk, so each one is as if just installed."""
    ours, peer = (
        partial(subprocess.run, [sys.executable, "-W", "ignore", "-c", code], check=True)
        for code in (FIRST_CALL, "import dowhy")
    )
    return ours, peer


# Each case, and how many times as many runs it gets for being short.
CASES: dict[str, tuple[Callable[[], tuple[Work, Work]], int]] = {
    "bootstrap_1e3": (partial(with_interval, 1000), 3),
    "bootstrap_1e5": (partial(with_interval, 100_000, n_jobs=-1), 1),
    "fixed_k_1e6": (partial(against_dr_learner, k=FIXED_K), 2),
    "choose_k_1e6": (partial(against_dr_learner, n_jobs=-1), 1),
    "refuter_1e4": (refutations, 2),
    "scaling_1e7": (partial(scaling, k=FIXED_K), 1),
    "preset_1e6": (partial(against_dr_learner, preset="robust"), 2),
    "preset_1e7": (partial(scaling, preset="robust"), 1),
    "rhc": (on_rhc, 1),
    "factor_2e4": (partial(with_a_factor, 20_000, 500, inference="bootstrap"), 1),
    "factor_1e6": (partial(with_a_factor, 1_000_000, 10_000, k=FIXED_K), 1),
    "design_1e6": (with_a_design, 2),
    "ties_1e6": (ties, 3),
    "identify_16": (identification, 1),
    "first_call": (first_call, 2),
}


def seconds(work: Work) -> float:
    """Return the wall time of one run."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main() -> None:
    """Print one row for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; default all")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    # Compiling is the subject of one case, and is kept out of the others.
    analytic(data(1000))()
    print("| Case | AMW, s | Peer, s | Peer / AMW |\n|---|---|---|---|")
    for name in arguments.cases or CASES:
        build, factor = CASES[name]
        pair = build()
        times = [[seconds(work) for work in pair] for _ in range(arguments.runs * factor)]
        ours, peer = np.median(times, axis=0)
        print(f"| {name} | {ours:.2f} | {peer:.2f} | {peer / ours:.3g} |", flush=True)


if __name__ == "__main__":
    main()
