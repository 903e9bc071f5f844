"""DoWhy's refuters on the flexible preset: the time of a refit, and the false alarms.

Run ``python -m benchmarks.refuters``. It times this clone against another version, refit by refit
and on the same changed data. With ``--false-alarms`` it runs the random common cause on designs
drawn by lot, where no confounder is hidden.
"""

import argparse
import logging
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np
import pandas as pd
from dowhy import CausalModel
from joblib import cpu_count

from benchmarks.designs import public_data
from benchmarks.designs.lottery import design_of
from benchmarks.harness.contenders import Contender, contender

REFUTERS = {
    "placebo_treatment_refuter": {"placebo_type": "permute"},
    "dummy_outcome_refuter": {},
    "random_common_cause": {},
    "data_subset_refuter": {},
    "bootstrap_refuter": {},
}
STUDIES = ["job training, 16,177 rows", "ACIC 2016, 4,802 rows"]
_REFITS = 20


def _job_training() -> tuple[pd.DataFrame, list[str]]:
    import causaldata

    trainees = causaldata.nsw_mixtape.load_pandas().data.query("treat == 1")
    frame = pd.concat([trainees, causaldata.cps_mixtape.load_pandas().data], ignore_index=True)
    frame = frame.drop(columns="data_id").rename(columns={"treat": "a", "re78": "y"})
    return frame, frame.columns.difference(["a", "y"]).tolist()


def _estimated(frame: pd.DataFrame, covariates: list[str], target: str, **options: object) -> tuple:
    warnings.simplefilter("ignore")
    logging.disable()
    model = CausalModel(frame, "a", "y", common_causes=covariates)
    estimand = model.identify_effect(method_name="maximal-adjustment")
    options = {"preset": "flexible", "random_state": 0, "progress": False, **options}
    estimate = model.estimate_effect(
        estimand, "backdoor.amw", target_units=target, method_params=options
    )
    return model, estimand, estimate


@cache
def _study(name: str) -> tuple:
    if name == STUDIES[0]:
        return _estimated(*_job_training(), "att")
    case = public_data.acic_2016(2)
    return _estimated(case.frame, case.covariates, "att")


def _seconds(study: str, refuter: str, seed: int) -> float:
    model, *estimated = _study(study)
    start = time.perf_counter()
    model.refute_estimate(
        *estimated, refuter, num_simulations=1, random_seed=seed, **REFUTERS[refuter]
    )
    return time.perf_counter() - start


def times(other: str, refits: int, studies: list[str]) -> None:
    """Print the mean seconds of a refit. The versions take turns, and so meet the same load."""
    names = ["this clone", other]
    pools = [
        ProcessPoolExecutor(1, get_context("spawn"), contender(name).prepare)
        for name in ("flexible", other)
    ]
    for study in studies:
        table = pd.DataFrame(0.0, list(REFUTERS), names)
        for refuter in REFUTERS:
            for seed in range(refits):
                for name, pool in zip(names, pools, strict=True):
                    seconds = pool.submit(_seconds, study, refuter, seed).result()
                    table.loc[refuter, name] += seconds / refits
        table.loc["mean"] = table.mean()
        table["ratio"] = table[names[0]] / table[names[1]]
        print(f"\nSeconds for a refit: {study}\n{table.round(2)}")
    for pool in pools:
        pool.shutdown()


def _random_cause(who: Contender, name: str, fit_seed: int) -> dict[str, object]:
    design = design_of(int(name.split()[-1]))
    case = design.draw(0)
    model, estimand, estimate = _estimated(
        case.frame, case.covariates, design.target, random_state=fit_seed
    )
    refutation = model.refute_estimate(
        estimand, estimate, "random_common_cause", num_simulations=_REFITS, random_seed=0
    )
    return {
        "p_value": refutation.refutation_result["p_value"],
        "shift": (refutation.new_effect - estimate.value) / estimate.get_standard_error(),
    }


def false_alarms(seeds: range) -> None:
    """Print how often the refuter rejects, and whether it does so again with another seed."""
    # Only here, since it loads this clone's package, and `times` needs processes without it.
    from benchmarks import lottery

    names = [f"random cause {seed}" for seed in seeds]
    runs = lottery.run(contender("flexible"), names, 2, cpu_count(), False, _random_cause)
    is_rejected = runs.p_value <= 0.05
    print(f"Rejected, with {_REFITS} refits: {is_rejected.sum()} of {len(runs)} estimates")
    print(f"Designs rejected with both seeds: {is_rejected.groupby(level=0).all().sum()}")
    shifts = np.abs(runs["shift"])
    table = pd.DataFrame({"all": shifts, "rejected": shifts[is_rejected]}).agg(["median", "max"])
    print(f"The mean refit's distance from the estimate, in standard errors\n{table.round(2)}")


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    option = parser.add_argument
    option("--against", default="605b745", help="a git revision, or a folder; the default is 0.6.0")
    option("--refits", type=int, default=10, help="for each refuter and version")
    option("--studies", type=int, default=2, help="the second needs DOWHY_AMW_DATA")
    option("--false-alarms", nargs=2, type=int, metavar=("FIRST", "END"), help="a range of seeds")
    given = parser.parse_args()
    if given.false_alarms:
        false_alarms(range(*given.false_alarms))
    else:
        times(given.against, given.refits, STUDIES[: given.studies])


if __name__ == "__main__":
    main()
