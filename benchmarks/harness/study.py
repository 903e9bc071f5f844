"""Running a simulation study so that it can be stopped and resumed, and scoring it."""

import argparse
import hashlib
import sqlite3
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from unittest import mock

import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import dowhy_amw
from dowhy_amw.core.models import flexible

# The estimator's options were developed on seeds below 1,000.
FIRST_SEED = 100_000
RESULTS = Path(__file__).parents[1] / "results"
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "truth", "warned", "bias_warned"]
NUMBERS += ["models_warned"]
SETTINGS = {
    "default, bootstrap": {"num_simulations": 119},
    "default, analytic": {"inference": "analytic"},
    "preset": {"preset": "robust"},
}
_COLUMNS = ["cell", "seed", "method", "target", *NUMBERS]

# From a cell's name and a seed to rows with a method, a target and the NUMBERS.
Analyse = Callable[[str, int], pd.DataFrame]


def data_sets(description: str, default: int) -> int:
    """Read the number of data sets in a cell from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data-sets", type=int, default=default, help="in each cell")
    return parser.parse_args().data_sets


def run(
    name: str, analyse: Analyse, cells: Iterable[str], count: int, version: str | None = None
) -> pd.DataFrame:
    """Return the rows of ``count`` data sets in each cell. Each is kept as soon as it is done.

    A run resumes from the rows of the same ``version``, which by default is this package's code.
    """
    cells, seeds = list(cells), range(FIRST_SEED, FIRST_SEED + count)
    RESULTS.mkdir(exist_ok=True)
    with closing(sqlite3.connect(RESULTS / f"{name}-{version or _fingerprint()}.sqlite")) as store:
        store.execute("PRAGMA synchronous = OFF")
        store.execute(f"CREATE TABLE IF NOT EXISTS runs ({', '.join(_COLUMNS)})")
        done = set(store.execute("SELECT cell, seed FROM runs"))
        left = [(cell, seed) for seed in seeds for cell in cells if (cell, seed) not in done]
        work = Parallel(n_jobs=-1, return_as="generator_unordered")(
            delayed(_quietly)(analyse, *task) for task in left
        )
        total = len(cells) * count
        for rows in tqdm(work, name, total, initial=total - len(left), disable=None):
            with store:
                store.executemany(f"INSERT INTO runs VALUES (?{', ?' * (len(_COLUMNS) - 1)})", rows)
        runs = pd.read_sql("SELECT * FROM runs", store).astype(dict.fromkeys(NUMBERS, float))
    runs = runs[runs.cell.isin(cells) & runs.seed.isin(seeds)]
    runs = runs.assign(cell=pd.Categorical(runs.cell, cells), error=runs.estimate - runs.truth)
    return runs.sort_values(["cell", "seed"], kind="stable")


def row_of(method: str, result: dowhy_amw.AMWResult, truth: float) -> dict:
    """Return an AMW result as a row of a study."""
    numbers = result.estimate, result.std_error(), *result.conf_int(), truth
    return {"method": method, "target": result.target, **dict(zip(NUMBERS, numbers, strict=False))}


def measure(method: str, truth: float, seed: int, **arguments: object) -> dict:
    """Estimate the effect of a on y, and return it as a row of a study, with its warnings."""
    defaults = {"treatment": "a", "outcome": "y", "random_state": seed, "progress": False}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        row = row_of(method, dowhy_amw.estimate_amw(**defaults | arguments), truth)
    return row | _warned(caught)


def flexible_and_aipw(truth: float, seed: int, **arguments: object) -> list[dict]:
    """Return the rows of the flexible preset and of clipped AIPW, from one fit of its models."""
    defaults = {"treatment": "a", "outcome": "y", "random_state": seed, "progress": False}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        methods = ["AMW", "AIPW clipped"]
        table = dowhy_amw.compare(**defaults | arguments, methods=methods, preset="flexible")
    table = table.assign(method=["flexible", "AIPW"], target=arguments["target"], truth=truth)
    ours, rival = table.to_dict("records")
    return [ours | _warned(caught), rival]


@contextmanager
def one_fit_of_each_stack() -> Iterator[None]:
    """Save time: with one data set and one seed, all targets have the same flexible models."""
    found = {}

    def remembering(fit: Callable) -> Callable:
        def remembered(*arguments):
            if fit not in found:
                found[fit] = fit(*arguments)
            return found[fit]

        return remembered

    of_score = mock.patch.object(flexible, "fit_stack", remembering(flexible.fit_stack))
    task = flexible.OutcomeTask
    with of_score, mock.patch.object(task, "on_best_scale", remembering(task.on_best_scale)):
        yield


def _warned(caught: list[warnings.WarningMessage]) -> dict[str, bool]:
    doubts = [own for own in caught if issubclass(own.category, dowhy_amw.AMWWarning)]
    return {
        "warned": bool(doubts),
        "bias_warned": any(own.category is dowhy_amw.BiasWarning for own in doubts),
        "models_warned": any("built-in models miss" in str(own.message) for own in doubts),
    }


def with_and_without(truth: float, seed: int, shared: dict, option: dict) -> pd.DataFrame:
    """Return the rows of each of the SETTINGS with an option, and of the preset without it."""
    rows = [measure(name, truth, seed, **shared | option | own) for name, own in SETTINGS.items()]
    return pd.DataFrame([*rows, measure("without", truth, seed, **shared, preset="robust")])


def scores(runs: pd.DataFrame) -> pd.DataFrame:
    """Score each cell, target and method. A name in ``_mc`` is a Monte Carlo error."""
    if failed := int(runs.estimate.isna().sum()):
        print(f"{failed} estimates failed. They count as not covering, and are left out elsewhere.")
    runs = runs.assign(
        squared=runs.error**2,
        absolute=runs.error.abs(),
        covered=(runs.conf_low <= runs.truth) & (runs.truth <= runs.conf_high),
        width=runs.conf_high - runs.conf_low,
    )
    runs = runs.assign(silent_miss=~runs.covered & (runs.warned != 1))
    return runs.groupby(["cell", "target", "method"], sort=False, observed=True).agg(
        bias=("error", "mean"),
        bias_mc=("error", "sem"),
        sd=("error", "std"),
        sd_mc=("error", lambda e: ((e - e.mean()) ** 2).sem() / (2 * e.std())),
        std_error=("std_error", "mean"),
        std_error_mc=("std_error", "sem"),
        mse=("squared", "mean"),
        mse_mc=("squared", "sem"),
        median_error=("absolute", "median"),
        coverage=("covered", "mean"),
        coverage_mc=("covered", "sem"),
        width=("width", "mean"),
        warned=("warned", "mean"),
        bias_warned=("bias_warned", "mean"),
        models_warned=("models_warned", "mean"),
        silent_miss=("silent_miss", "mean"),
    )


def with_errors(scored: pd.DataFrame, column: str) -> pd.Series:
    """Return a column of `scores` as text, with its Monte Carlo error in brackets."""
    return scored[column].map("{:.3f}".format) + scored[f"{column}_mc"].map(" ({:.3f})".format)


def digest(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the bias, the MSE, the coverage and the rate of warnings."""
    scored = scores(runs)
    table = {column: with_errors(scored, column) for column in ("bias", "mse", "coverage")}
    return pd.DataFrame(table).join(scored[["warned", "silent_miss"]])


def show(title: str, table: pd.DataFrame, number: str = "{:.3f}") -> None:
    """Print a frame and its index as a Markdown table."""
    table = table.reset_index()
    print(f"\n{title}\n\n| {' | '.join(map(str, table.columns))} |\n{'|---' * table.shape[1]}|")
    for row in table.itertuples(index=False):
        cells = (number.format(v) if isinstance(v, float) else str(v) for v in row)
        print(f"| {' | '.join(cells)} |")


def _quietly(analyse: Analyse, cell: str, seed: int) -> list[list]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = analyse(cell, seed).assign(cell=cell, seed=seed).reindex(columns=_COLUMNS)
        return rows.astype(dict.fromkeys(NUMBERS, float)).to_numpy().tolist()


def _fingerprint() -> str:
    """Identify the package's code, so that a run never resumes from another version's results."""
    sources = sorted(Path(dowhy_amw.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
