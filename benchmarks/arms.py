"""Several arms on designs drawn by lot, beside grf's multi-arm forest and EconML's DR learners.

Run ``python -m benchmarks.arms --seeds 100 220``. It resumes where it stopped. Name some of the
parts accuracy, null, time and memory to run only those. grf needs R with that package.
"""

import argparse
import hashlib
import io
import resource
import subprocess
import tempfile
import time
import warnings
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor
from scipy.special import softmax

from benchmarks.designs import arms as designs
from benchmarks.designs.public_data import Case
from benchmarks.harness import study
from benchmarks.harness.contenders import ROOT, Contender, fingerprint, missing_for
from benchmarks.harness.peers import CLIP, SMALL_TREES
from benchmarks.lottery import run

PARTS = ("accuracy", "null", "time", "memory")
_FLEXIBLE = {"preset": "flexible", "n_jobs": 1, "progress": False}


@dataclass(frozen=True)
class Answer:
    """What a method says. Any part may be missing.

    ``contrasts`` has the columns of ``ArmResults.contrasts``, with the control's pairs first.
    ``choices`` holds each row's arm, and ``gains`` is the table of ``Targeting.tidy``.
    """

    contrasts: pd.DataFrame | None = None
    choices: np.ndarray | None = None
    gains: pd.DataFrame | None = None


@dataclass(frozen=True)
class ArmContender(Contender):
    """A contender whose ``answer`` takes a case and a seed."""

    is_null: bool = False

    def measure(self, seed: int, draw: int) -> dict[str, object]:
        """Return how good its answer is on one data set."""
        design = designs.design_of(seed)
        design = design.without_differences() if self.is_null else design
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                answer = self.answer(design.draw(draw), seed + draw)
        except Exception as error:
            return {"failure": f"{type(error).__name__}: {error}"}
        return {name: float(value) for name, value in _measures(answer, design)}


def _measures(answer: Answer, design: designs.ArmDesign):
    levels, unit = design.means.mean(axis=1), design.trial_error()
    if (table := answer.contrasts) is not None:
        truth = levels[table.arm] - levels[table.versus]
        errors = (table.estimate - truth) / unit
        yield "squared_error", np.mean(errors[table.versus == 0] ** 2)
        yield "coverage", np.mean((table.conf_low <= truth) & (truth <= table.conf_high))
        yield "length", np.mean(table.conf_high - table.conf_low) / unit
        if "simultaneous_low" in table:
            is_held = (table.simultaneous_low <= truth) & (truth <= table.simultaneous_high)
            yield "all at once", is_held.all()
    if answer.choices is None:
        return
    value = design.means[answer.choices, np.arange(len(answer.choices))].mean()
    yield "gain", (value - levels.max()) / unit
    yield "attainable", (design.means.max(axis=0).mean() - levels.max()) / unit
    if (gains := answer.gains) is not None:
        for row, truth in (("rule", value - levels[0]), ("rule - best arm", value - levels.max())):
            # A rule that is the best arm gains exactly nothing, up to rounding.
            truth = 0.0 if abs(truth) < 1e-9 * unit else truth
            yield row, gains.conf_low[row] <= truth <= gains.conf_high[row]
        yield "claims a gain", gains.conf_low["rule - best arm"] > 0


def _estimate(case: Case, seed: int, arms):
    from dowhy_amw import estimate_amw

    return estimate_amw(
        case.frame, "a", "y", case.covariates, treatment_value=arms, random_state=seed, **_FLEXIBLE
    )


def _arms(case: Case) -> list[int]:
    return list(range(1, case.frame.a.max() + 1))


def _best(effects: np.ndarray) -> np.ndarray:
    return np.column_stack([np.zeros(len(effects)), effects]).argmax(axis=1)


def ours(case: Case, seed: int) -> Answer:
    """Estimate all arms at once, and learn a rule."""
    results = _estimate(case, seed, _arms(case))
    rule = results.targeting()
    return Answer(results.contrasts(), rule.predict().to_numpy(), rule.tidy())


def pairwise(case: Case, seed: int) -> Answer:
    """Estimate each arm by a call of its own, and take each row's best prediction."""
    effects = [_estimate(case, seed, arm).conditional_effects().estimate for arm in _arms(case)]
    return Answer(choices=_best(np.column_stack(effects)))


def grf(case: Case, seed: int) -> Answer:
    """Average the forest's doubly robust scores, and take each row's best out-of-bag effect."""
    x, a, y = case.arrays()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        np.savetxt(path, np.column_stack([y, a, x]), delimiter=",")
        command = ["Rscript", ROOT / "benchmarks/harness/grf_arms.R", path, str(seed)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    scores, effects = np.hsplit(pd.read_csv(io.StringIO(printed)).to_numpy(), 2)
    return Answer(_contrasts(scores), _best(effects))


def dr_learner(case: Case, seed: int) -> Answer:
    """Run ``DRLearner`` with the models that it chooses for itself."""
    return _dr_learner(case, random_state=seed)


def boosted_dr_learner(case: Case, seed: int) -> Answer:
    """Run it with boosted trees in all three places."""
    from lightgbm import LGBMRegressor

    final = LGBMRegressor(**SMALL_TREES, min_child_samples=50, random_state=seed)
    return _dr_learner(case, model_final=final, **_on_boosted_trees(seed))


def policy_forest(case: Case, seed: int) -> Answer:
    """Run ``DRPolicyForest`` on boosted trees."""
    from econml.policy import DRPolicyForest

    x, a, y = case.arrays()
    forest = DRPolicyForest(n_jobs=1, **_on_boosted_trees(seed)).fit(y, a, X=x)
    return Answer(choices=forest.predict(x))


def _on_boosted_trees(seed: int) -> dict[str, object]:
    from lightgbm import LGBMClassifier, LGBMRegressor

    return {
        "model_regression": LGBMRegressor(**SMALL_TREES, random_state=seed),
        "model_propensity": LGBMClassifier(**SMALL_TREES, random_state=seed),
        "cv": 5,
        "random_state": seed,
    }


def _dr_learner(case: Case, **arguments) -> Answer:
    from econml.dr import DRLearner

    x, a, y = case.arrays()
    learner = DRLearner(min_propensity=CLIP, **arguments)
    learner.fit(y.astype(float), a, X=x, cache_values=True)
    # Each row's doubly robust outcome under each arm, which the final model is fitted to.
    outcomes = learner._cached_values.nuisances[0]
    scores = outcomes[:, 1:] - outcomes[:, :1]
    return Answer(_contrasts(scores), _best(learner.const_marginal_effect(x)))


def _contrasts(scores: np.ndarray) -> pd.DataFrame:
    scores = np.column_stack([np.zeros(len(scores)), scores])
    rows = []
    for versus, arm in combinations(range(scores.shape[1]), 2):
        differences = scores[:, arm] - scores[:, versus]
        mean, margin = differences.mean(), 1.96 * differences.std() / np.sqrt(len(differences))
        rows.append((arm, versus, mean, mean - margin, mean + margin))
    return pd.DataFrame(rows, columns=["arm", "versus", "estimate", "conf_low", "conf_high"])


METHODS = {
    "flexible": ours,
    "pairwise": pairwise,
    "grf": grf,
    "DRLearner": dr_learner,
    "boosted DRLearner": boosted_dr_learner,
    "DRPolicyForest": policy_forest,
}


def _run(name: str, seeds: range, draws: int, jobs: int, is_null: bool = False) -> pd.DataFrame:
    version = fingerprint(ROOT) if name in ("flexible", "pairwise") else ""
    generator = hashlib.sha256(Path(designs.__file__).read_bytes()).hexdigest()[:8]
    key = f"arms {generator} {name} {version} {is_null}"
    who = ArmContender(name, key, METHODS[name], is_null=is_null)
    runs = run(who, seeds, draws, jobs, again=False, measure=ArmContender.measure)
    for (seed, draw), failure in runs.failure.dropna().items():
        print(f"{name} failed on draw {draw} of design {seed}. {failure[:200]}")
    return runs.drop(columns=["failure", "run"]).astype(float)


def accuracy(seeds: range, draws: int, jobs: int) -> None:
    """Print every method's errors, coverage and share of the attainable gain."""
    names = list(METHODS)
    if missing := missing_for("grf"):
        print(f"grf is left out, since {missing} is not installed.")
        names.remove("grf")
    by_design = {name: _run(name, seeds, draws, jobs).groupby("seed").mean() for name in names}
    first = by_design["flexible"]
    # A share of less than one standard error would be noise over almost nothing.
    can_gain = first.attainable > 1
    rows = {}
    for name, own in by_design.items():
        is_infinite = np.isinf(own.squared_error)
        logs = np.log((first.squared_error / own.squared_error)[~is_infinite]) / 2
        shares = (own.gain / own.attainable)[can_gain]
        rows[name] = {
            "our RMSE over its": np.exp(logs.mean()),
            "its error": np.exp(logs.mean()) * logs.sem(),
            "its median": np.exp(logs.median()),
            "infinite, and left out": is_infinite.sum(),
            "coverage": own.coverage[~is_infinite].mean(),
            "share of the gain, mean": shares.mean(),
            "median": shares.median(),
            "error of ours less its": ((first.gain / first.attainable)[can_gain] - shares).sem(),
            "designs where it gains more": (own.gain > first.gain + 1e-9)[can_gain].mean(),
        }
    title = f"{len(first)} designs, of which {can_gain.sum()} have something to gain"
    study.show(title, pd.DataFrame(rows).T.rename_axis("method"))
    _show_rates("Our coverage", first[["coverage", "all at once", "rule", "rule - best arm"]])
    traits = pd.DataFrame([designs.design_of(seed).traits for seed in seeds], seeds)
    errors = pd.DataFrame({name: own.squared_error**0.5 for name, own in by_design.items()})
    errors = errors.dropna(axis=1, how="all")
    losses = (errors.flexible + 1) / (errors.drop(columns="flexible").min(axis=1) + 1)
    study.show("Our worst RMSE", errors.loc[losses.nlargest(5).index].join(traits), "{:.2f}")


def null(seeds: range, draws: int, jobs: int) -> None:
    """Print how often a gain is claimed where every row has the same effects."""
    runs = _run("flexible", seeds, draws, jobs, is_null=True).groupby("seed").mean()
    _show_rates("With no differences", runs[["claims a gain", "coverage", "all at once", "rule"]])


def _show_rates(title: str, by_design: pd.DataFrame) -> None:
    table = by_design.agg(["mean", "sem"]).set_axis(["share of runs", "its error"]).T
    study.show(title, table.rename_axis("of"))


def times(seeds: range) -> None:
    """Print the time for four arms, with intervals, over that of three separate calls."""
    ratios = []
    for seed in [seed for seed in seeds if len(designs.design_of(seed).means) == 4][:12]:
        case = designs.design_of(seed).draw(0)
        if not ratios:
            _estimate(case, seed, 1)
        start = time.process_time()
        _estimate(case, seed, _arms(case)).contrasts()
        middle = time.process_time()
        for arm in _arms(case):
            _estimate(case, seed, arm).conf_int()
        ratios.append((middle - start) / (time.process_time() - middle))
    print(f"\nFour arms take {np.exp(np.mean(np.log(ratios))):.2f} of the time of three calls,")
    print(f"from {min(ratios):.2f} to {max(ratios):.2f} on {len(ratios)} designs.")


def _peak_memory(num_arms: int) -> float:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1_000_000, 10))
    chances = softmax(0.5 * x[:, :num_arms], axis=1)
    a = (rng.random((len(x), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    y = x[:, 0] + np.sin(x[:, 1]) + a * (1 + x[:, 2]) + rng.normal(size=len(x))
    covariates = pd.DataFrame(x).add_prefix("x")
    case = Case(covariates.assign(a=a, y=y), list(covariates), truth={})
    del x, chances, covariates
    results = _estimate(case, 0, _arms(case))
    results.contrasts() if num_arms > 2 else results.conf_int()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def memory() -> None:
    """Print the peak memory of four arms over that of two, each in a new process."""
    peaks = []
    for num_arms in (2, 4):
        with ProcessPoolExecutor(1) as pool:
            peaks.append(pool.submit(_peak_memory, num_arms).result())
    print(f"\nOn a million rows, four arms take {peaks[1] / peaks[0]:.2f} times the memory of two.")


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--seeds", nargs=2, type=int, default=[100, 220], metavar=("FIRST", "END"))
    parser.add_argument("--draws", type=int, default=2, help="the data sets from each design")
    parser.add_argument("--jobs", type=int, default=cpu_count(), help="the number of processes")
    given = parser.parse_args()
    seeds = range(*given.seeds)
    warnings.simplefilter("ignore")
    for part in given.parts:
        {
            "accuracy": lambda: accuracy(seeds, given.draws, given.jobs),
            "null": lambda: null(seeds, given.draws, given.jobs),
            "time": lambda: times(seeds),
            "memory": memory,
        }[part]()


if __name__ == "__main__":
    main()
