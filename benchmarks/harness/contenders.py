"""The estimators that meet on the designs drawn by lot.

Each runs in processes of its own. The package is imported only there, so that two versions of it
can be run by one command.
"""

import hashlib
import importlib.util
import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.designs.lottery import design_of
from benchmarks.designs.public_data import Case

ROOT = Path(__file__).parents[2]
_INTERVAL = ["estimate", "conf_low", "conf_high"]
# The Bayesian forest has no tuning. Its default chain of 100 draws is too short for an interval.
_CHAIN = {"num_gfr": 10, "num_burnin": 50, "num_mcmc": 200}


@dataclass(frozen=True)
class Answer:
    """An average effect with its interval, and the same for each row where there is one.

    ``imbalance`` is the largest standardised difference that the weights leave.
    """

    average: tuple[float, float, float]
    seconds: float
    rows: np.ndarray | None = None
    imbalance: float | None = None


@dataclass(frozen=True)
class Contender:
    """An estimator, the folder that holds its version of the package, and a key to its results."""

    name: str
    key: str
    answer: Callable[[Case, str, int], Answer]
    folder: Path = ROOT

    def prepare(self) -> None:
        """Load this version in a new process, and compile its kernels before any is timed."""
        sys.path.insert(0, str(self.folder))
        import dowhy_amw

        if not Path(dowhy_amw.__file__).is_relative_to(self.folder):
            raise ImportError(f"The package came from {dowhy_amw.__file__}, not {self.folder}.")
        self.measure(0, 0)

    def measure(self, seed: int, draw: int) -> dict[str, object]:
        """Return the errors on one data set of a design that was drawn by lot."""
        design = design_of(seed)
        return self.errors(design.draw(draw), design.target, seed + draw, design.trial_error())

    def errors(self, case: Case, target: str, seed: int, unit: float) -> dict[str, object]:
        """Return the errors on any data set, or why there are none."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                answer = self.answer(case, target, seed)
        except Exception as error:
            return {"failure": f"{type(error).__name__}: {error}"}
        truth = case.truth[target]
        estimate, low, high = answer.average
        measures = {
            "squared_error": ((estimate - truth) / unit) ** 2,
            "length": (high - low) / unit,
            "coverage": float(low <= truth <= high),
            "seconds": answer.seconds,
            "imbalance": answer.imbalance,
        }
        if answer.rows is not None and case.effects is not None:
            estimates, lows, highs = answer.rows.T
            measures["rows_squared_error"] = np.mean(((estimates - case.effects) / unit) ** 2)
            measures["rows_coverage"] = np.mean((lows <= case.effects) & (case.effects <= highs))
        return measures


def contender(name: str) -> Contender | None:
    """Return a rival, or the flexible preset of a folder or a git revision. None if missing."""
    if name in RIVALS:
        if missing := missing_for(name):
            print(f"{name} is left out, since {missing} is not installed.")
            return None
        return Contender(name, f"tuned {name}", RIVALS[name])
    if name in OURS:
        return Contender(name, f"{name} {fingerprint(ROOT)}", OURS[name])
    folder = Path(name).resolve() if Path(name, "dowhy_amw").is_dir() else _exported(name)
    return Contender(name, f"flexible {fingerprint(folder)}", OURS["flexible"], folder)


def _preset(preset: str, case: Case, target: str, seed: int, **options: object) -> Answer:
    from dowhy_amw import estimate_amw

    options |= {"preset": preset, "target": target, "random_state": seed, "n_jobs": 1}
    start = time.process_time()
    result = estimate_amw(case.frame, "a", "y", case.covariates, **options, progress=False)
    average = result.estimate, *result.conf_int()
    seconds = time.process_time() - start
    if preset != "flexible":
        return Answer(average, seconds)
    rows = result.conditional_effects()[_INTERVAL].to_numpy()
    return Answer(average, seconds, rows, result.balance().smd_after.abs().max())


def _on_boosted_models(method: str, case: Case, target: str, seed: int) -> Answer:
    from benchmarks.harness import tuned

    x, a, y = case.arrays()
    start = time.process_time()
    estimate, error, score = getattr(tuned, method)(x, a, y.astype(float), target, seed)
    seconds = time.process_time() - start
    return Answer(_with_interval(estimate, error), seconds, None, _imbalance(case, target, score))


def _imbalance(case: Case, target: str, score: np.ndarray) -> float:
    """Return the largest standardised difference under a score's clipped inverse weights."""
    from benchmarks.harness.peers import CLIP

    x = pd.get_dummies(case.frame[case.covariates]).to_numpy(float)
    is_treated = case.frame.a.to_numpy() == 1
    score = score.clip(CLIP, 1 - CLIP)
    weights = (score if target == "att" else 1) / np.where(is_treated, score, 1 - score)
    arms = is_treated, ~is_treated
    treated, control = (np.average(x[arm], axis=0, weights=weights[arm]) for arm in arms)
    variances = np.array([x[arm].var(axis=0, ddof=1) for arm in arms])
    spread = np.sqrt(variances[0] if target == "att" else variances.mean(axis=0))
    return float((np.abs(treated - control)[spread > 0] / spread[spread > 0]).max())


def _bayesian_forest(case: Case, target: str, seed: int) -> Answer:
    from benchmarks.harness.peers import causal_forest_draws

    x, a, y = case.arrays()
    start = time.process_time()
    draws = causal_forest_draws(x, a, y.astype(float), seed, **_CHAIN)
    averages = draws[a == 1 if target == "att" else slice(None)].mean(axis=0)
    rows = np.column_stack([draws.mean(axis=1), *np.quantile(draws, [0.025, 0.975], axis=1)])
    average = averages.mean(), *np.quantile(averages, [0.025, 0.975])
    return Answer(average, time.process_time() - start, rows)


def _grf(case: Case, target: str, seed: int) -> Answer:
    x, a, y = case.arrays()
    sample = {"ate": "all", "att": "treated"}[target]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        np.savetxt(path, np.column_stack([y, a, x]), delimiter=",")
        command = ["Rscript", Path(__file__).with_name("grf.R"), path, sample, str(seed)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    table = pd.read_csv(io.StringIO(printed))
    intervals = np.column_stack(_with_interval(table.estimate, table.std_error))
    imbalance = _imbalance(case, target, table.score[1:].to_numpy())
    return Answer(tuple(intervals[0]), float(table.seconds[0]), intervals[1:], imbalance)


OURS = {
    "flexible": partial(_preset, "flexible"),
    "unbalanced": partial(_preset, "flexible", balance_tolerance=False),
    "robust": partial(_preset, "robust"),
}
RIVALS = {
    "aipw": partial(_on_boosted_models, "boosted_aipw"),
    "doubleml": partial(_on_boosted_models, "double_ml"),
    "grf": _grf,
    "bcf": _bayesian_forest,
}


def _with_interval(estimate, error):
    return estimate, estimate - 1.96 * error, estimate + 1.96 * error


def missing_for(rival: str) -> str | None:
    """Name what a rival needs, if that is not installed."""
    if rival == "grf":
        command = ["Rscript", "-e", "library(grf)"]
        if not shutil.which("Rscript") or subprocess.run(command, capture_output=True).returncode:
            return "R with its package grf"
        return None
    package = "stochtree" if rival == "bcf" else "doubleml"
    return None if importlib.util.find_spec(package) else package


def _exported(revision: str) -> Path:
    """Return a folder with the package as it was at a git revision."""
    git = partial(subprocess.run, cwd=ROOT, capture_output=True)
    commit = git(["git", "rev-parse", "--verify", f"{revision}^{{commit}}"], text=True)
    if commit.returncode:
        raise SystemExit(
            f"{revision!r} is neither a git revision, nor a folder that holds dowhy_amw, "
            f"nor one of {', '.join(OURS | RIVALS)}."
        )
    folder = ROOT / "benchmarks" / "results" / commit.stdout[:10]
    if not folder.is_dir():
        archive = git(["git", "archive", commit.stdout.strip(), "dowhy_amw"], check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def fingerprint(folder: Path) -> str:
    """Return a key to the version of the package in a folder."""
    sources = sorted((folder / "dowhy_amw").rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
