"""Time AMW and its peers in one run, as medians of alternating runs.

Run ``python -m benchmarks.speed``. It prints the table in docs/performance.md. The cases on RHC
and ACIC need the folder of public data in DOWHY_AMW_DATA.
"""

import argparse
import os
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from dowhy import CausalModel
from econml.dr import LinearDRLearner
from sklearn.linear_model import LinearRegression, LogisticRegression
from threadpoolctl import threadpool_limits

from benchmarks.designs import public_data
from benchmarks.harness import peers
from dowhy_amw import estimate_amw, simulate
from examples.paper_studies import STUDIES

COVARIATES = [f"x{j}" for j in range(1, 13)]
FIXED_K = 30
ROBUST, FLEXIBLE = {"preset": "robust"}, {"preset": "flexible"}
TEN_SETTINGS = range(2, 78, 8)
EVENT = {"event": "died", "horizon": 1.0}
FIRST_CALL = """
import numpy as np, pandas as pd, dowhy_amw
x, u, y = np.random.default_rng(0).normal(size=(3, 1000))
frame = pd.DataFrame({"x": x, "a": x > u, "y": y})
dowhy_amw.estimate_amw(frame, "a", "y", ["x"], preset="robust").conf_int()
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
    return lambda: estimate_amw(frame, "a", "y", covariates, **options).tidy().estimate.item()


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


def with_factors(n: int, sizes: list[int], **options: object) -> tuple[Work, Work]:
    """Compare with and without factors that have these numbers of labels."""
    rng, frame = np.random.default_rng(0), followed(n) if "event" in options else data(n)
    factors = {f"f{j}": pd.Categorical(rng.integers(size, size=n)) for j, size in enumerate(sizes)}
    frame = frame.assign(**factors)
    return analytic(frame, [*COVARIATES, *factors], **options), analytic(frame, **options)


def followed(n: int, loss: float = 0.5) -> pd.DataFrame:
    """Return that design with distinct times to an event, and this rate of censoring."""
    frame, (death, end) = data(n), np.random.default_rng(1).exponential(size=(2, n))
    death, end = death * np.exp(frame.a / 2 - frame.x1 / 2), end / loss
    return frame.assign(y=np.minimum(death, end), died=death < end)


def with_censoring() -> tuple[Work, Work]:
    """Compare with the same rows uncensored, and print the memory."""
    pair = [analytic(followed(1_000_000, loss), **ROBUST, **EVENT) for loss in (0.5, 1e-12)]
    print(f"(peak extra memory with censoring: {peak(pair[0]) / 1e9:.2f} GB)")
    return pair[0], pair[1]


def with_the_check(n: int, **options: object) -> tuple[Work, Work]:
    """Compare with and without the search for what the built-in models miss."""
    work = analytic(data(n), **options)

    def without() -> object:
        with mock.patch("dowhy_amw.checks.bias.missed_by_models", return_value=(0, [])):
            return work()

    return work, without


def on_acic(peer: Callable, settings: range, **options: object) -> tuple[Work, Work]:
    """Estimate the ATT in some settings of the competition, and print both sides' errors."""
    sets = [(case, case.arrays()) for case in map(public_data.acic_2016, settings)]

    def scored(name: str, estimates: list[float]) -> None:
        errors = [own - case.truth["att"] for own, (case, _) in zip(estimates, sets, strict=True)]
        print(
            f"(RMSE of {name} in {len(sets)} settings: {np.sqrt(np.mean(np.square(errors))):.4f})"
        )

    options |= FLEXIBLE | {"target": "att"}
    ours = [analytic(case.frame, case.covariates, **options) for case, _ in sets]
    return (
        lambda: scored("AMW", [work() for work in ours]),
        lambda: scored("the peer", [peer(*arrays, seed=0)[0] for _, arrays in sets]),
    )


def on_one_thread() -> tuple[Work, Work]:
    """Compare with DoubleML on ACIC sets, with one thread each."""
    pair = on_acic(partial(peers.double_ml, target="att", jobs=1), TEN_SETTINGS, n_jobs=1)
    return tuple(threadpool_limits.wrap(1)(work) for work in pair)


def on_skewed_acic() -> tuple[Work, Work]:
    """Compare with DoubleML on ACIC sets whose outcome is made a skewed amount."""
    cases = [public_data.acic_2016(setting) for setting in TEN_SETTINGS]
    cases = [replace(case, frame=case.frame.assign(y=np.exp(1.2 * case.frame.y))) for case in cases]
    ours = [analytic(case.frame, case.covariates, **FLEXIBLE) for case in cases]
    arrays = [case.arrays() for case in cases]
    return (
        lambda: [work() for work in ours],
        lambda: [peers.double_ml(*data, "ate", seed=0, jobs=None) for data in arrays],
    )


def against_double_ml() -> tuple[Work, Work]:
    """Compare the flexible preset with DoubleML on a million rows, and print the memory."""
    frame = data(1_000_000)
    ours, arrays = (
        analytic(frame, **FLEXIBLE),
        [frame[c].to_numpy() for c in (COVARIATES, "a", "y")],
    )
    print(f"(peak extra memory: {peak(ours) / frame.memory_usage().sum():.1f} times the input)")
    return ours, partial(peers.double_ml, *arrays, "ate", seed=0, jobs=None)


def new_rows() -> tuple[Work, Work]:
    """Compare predicting the effect in a million new rows and in a tenth of them."""
    result, frame = estimate_amw(data(5000), "a", "y", COVARIATES, **FLEXIBLE), data(1_000_000)
    pair = [partial(result.conditional_effects, own) for own in (frame, frame[:100_000])]
    print("(peak extra memory: {:.0f} MB and {:.0f} MB)".format(*(peak(w) / 1e6 for w in pair)))
    return pair[0], pair[1]


def learning_a_rule() -> tuple[Work, Work]:
    """Compare learning a tree on a million rows, its gains and its curve included, with the fit."""
    fit = partial(estimate_amw, data(1_000_000), "a", "y", COVARIATES, **FLEXIBLE, random_state=0)
    result = fit()
    return lambda: str(result.targeting(budget=0.3, depth=2)), fit


def applying_a_rule() -> tuple[Work, Work]:
    """Compare a rule's decisions for a million new rows with their effects."""
    result, frame = estimate_amw(data(5000), "a", "y", COVARIATES, **FLEXIBLE), data(1_000_000)
    rule = result.targeting(budget=0.3)
    return partial(rule.predict, frame), partial(result.conditional_effects, frame)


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


def first_call() -> tuple[Work, Work]:
    """Start a process."""
    ours, peer = (
        partial(subprocess.run, [sys.executable, "-W", "ignore", "-c", code], check=True)
        for code in (FIRST_CALL, "import dowhy")
    )
    return ours, peer


# Each case, and its number of runs.
CASES: dict[str, tuple[Callable[[], tuple[Work, Work]], int]] = {
    "acic_double_ml": (
        partial(on_acic, partial(peers.double_ml, target="att", jobs=None), TEN_SETTINGS),
        3,
    ),
    "acic_skewed": (on_skewed_acic, 3),
    "acic_one_thread": (on_one_thread, 3),
    "acic_dr_learner": (partial(on_acic, peers.dr_learner, range(2, 78, 30)), 1),
    "acic_causal_forest": (partial(on_acic, peers.causal_forest, range(2, 78, 16)), 1),
    "flexible_1e6": (against_double_ml, 1),
    "flexible_1e5": (lambda: tuple(analytic(data(n), **FLEXIBLE) for n in (10**6, 10**5)), 1),
    "new_rows": (new_rows, 1),
    "targeting_1e6": (learning_a_rule, 1),
    "predict_1e6": (applying_a_rule, 3),
    "bootstrap_1e3": (partial(with_interval, 1000), 5),
    "bootstrap_1e5": (partial(with_interval, 100_000, n_jobs=-1), 1),
    "rhc": (on_rhc, 1),
    "refuter_1e4": (refutations, 5),
    "fixed_k_1e6": (partial(against_dr_learner, k=FIXED_K), 3),
    "preset_1e6": (partial(against_dr_learner, **ROBUST), 3),
    "choose_k_1e6": (partial(against_dr_learner, n_jobs=-1), 1),
    "first_call": (first_call, 5),
    "check_1e3": (partial(with_the_check, 1000), 9),
    "check_1e6": (partial(with_the_check, 1_000_000, **ROBUST), 3),
    "factor_2e4": (partial(with_factors, 20_000, [500], inference="bootstrap"), 1),
    "factor_1e6": (partial(with_factors, 1_000_000, [10_000], k=FIXED_K), 3),
    "two_factors_2e4": (partial(with_factors, 20_000, [500, 500], **ROBUST), 5),
    "two_factors_draws": (partial(with_factors, 20_000, [500, 500], inference="bootstrap"), 1),
    "two_factors_1e6": (partial(with_factors, 1_000_000, [500, 500], **ROBUST), 3),
    "event_factor_2e4": (partial(with_factors, 20_000, [500], **ROBUST, **EVENT), 5),
    "event_factor_1e6": (partial(with_factors, 1_000_000, [500], **ROBUST, **EVENT), 1),
    "censoring_1e6": (with_censoring, 1),
    "design_1e6": (with_a_design, 3),
    "ties_1e6": (ties, 3),
    "scaling_1e7": (partial(scaling, k=FIXED_K), 1),
    "preset_1e7": (partial(scaling, **ROBUST), 1),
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
    parser.add_argument("--runs", type=int, help="in place of each case's own number")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    # Compiling is the subject of one case, and is kept out of the others.
    analytic(data(1000))()
    analytic(data(1000), **FLEXIBLE)()
    print("| Case | AMW, s | Peer, s | Peer / AMW |\n|---|---|---|---|")
    for name in arguments.cases or CASES:
        build, runs = CASES[name]
        pair = build()
        times = [[seconds(work) for work in pair] for _ in range(arguments.runs or runs)]
        ours, peer = np.median(times, axis=0)
        print(f"| {name} | {ours:.2f} | {peer:.2f} | {peer / ours:.3g} |", flush=True)


if __name__ == "__main__":
    main()
