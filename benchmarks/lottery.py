"""The flexible preset on designs drawn by lot, paired with another version or with rivals.

Run ``python -m benchmarks.lottery --seeds 0 120 --against 605b745 robust aipw``. It resumes where
it stopped. A ratio is this clone's figure over the other's, so less than 1 is in our favour.
"""

import argparse
import hashlib
import json
import sqlite3
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import as_completed
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor
from tqdm import tqdm

from benchmarks.designs import amounts, lottery, surfaces
from benchmarks.harness import study
from benchmarks.harness.contenders import RIVALS, Contender, contender

_MEASURES = ["squared_error", "length", "coverage", "seconds"]
_MEASURES += ["rows_squared_error", "rows_coverage"]
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_THIS_RUN = uuid.uuid4().hex


def run(
    who: Contender,
    seeds: Iterable[int | str],
    draws: int,
    jobs: int,
    again: bool,
    measure: Callable[..., dict[str, object]] = Contender.measure,
) -> pd.DataFrame:
    """Return the measures of each data set. Each is kept as soon as it is done.

    Another ``measure`` takes the names of its own designs in place of seeds.
    """
    tasks = [(seed, draw) for seed in seeds for draw in range(draws)]
    with closing(_store()) as store:
        kept = "SELECT seed, draw, measures FROM runs WHERE key = ?"
        done = {} if again else {(s, d): m for s, d, m in store.execute(kept, [who.key])}
        pool = ProcessPoolExecutor(jobs, initializer=who.prepare, env=_ONE_THREAD)
        try:
            left = {pool.submit(measure, who, *task): task for task in tasks if task not in done}
            for future in tqdm(as_completed(left), who.name, len(left), disable=None):
                task = left[future]
                done[task] = json.dumps(future.result() | {"run": _THIS_RUN})
                with store:
                    store.execute(
                        "REPLACE INTO runs VALUES (?, ?, ?, ?)", [who.key, *task, done[task]]
                    )
        finally:
            pool.shutdown(kill_workers=True)
    index = pd.MultiIndex.from_tuples(tasks, names=["seed", "draw"])
    runs = pd.DataFrame([json.loads(done[task]) for task in tasks], index)
    return runs.reindex(columns=runs.columns.union([*_MEASURES, "failure"]))


def paired(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """Return each design's ratios, over the data sets on which both gave an answer."""
    is_answered = ours.squared_error.notna() & theirs.squared_error.notna()
    # Times compare only within one run of the command.
    is_timed = ours.run == theirs.run
    ours, theirs = (
        runs[_MEASURES].assign(seconds=runs.seconds[is_timed])[is_answered].groupby("seed").mean()
        for runs in (ours, theirs)
    )
    ratios = ours / theirs
    return pd.DataFrame(
        {
            "RMSE": np.sqrt(ratios.squared_error),
            "length": ratios.length,
            "time": ratios.seconds,
            "rows' error": np.sqrt(ratios.rows_squared_error),
            "our RMSE": np.sqrt(ours.squared_error),
            "their RMSE": np.sqrt(theirs.squared_error),
        }
    )


def geometric_means(ratios: pd.DataFrame) -> pd.Series:
    """Return the ratios' geometric means, with their Monte Carlo errors in brackets."""
    logs = np.log(ratios[["RMSE", "length", "time", "rows' error"]])
    means = np.exp(logs.mean())
    texts = means.map("{:.3f}".format) + (means * logs.sem()).map(" ({:.3f})".format)
    return pd.concat([pd.Series({"designs": len(ratios)}), texts.mask(means.isna(), "")])


def worst(ratios: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return the designs on which we lose most, with errors in units of a trial's."""
    # Without the 1, a design would lead the list because the other was lucky on it.
    losses = (ratios["our RMSE"] ** 2 + 1) / (ratios["their RMSE"] ** 2 + 1)
    return ratios.loc[losses.nlargest(count).index, ["our RMSE", "their RMSE", "length"]]


def show(runs: dict[str, pd.DataFrame], count: int) -> None:
    """Print the coverage, and the pairing of the first contender with each of the others."""
    coverage = {
        name: {
            "coverage": own.coverage.fillna(0).mean(),
            "its Monte Carlo error": own.coverage.fillna(0).groupby("seed").mean().sem(),
            "rows' coverage": own.rows_coverage.mean(),
            "failures": own.squared_error.isna().sum(),
        }
        for name, own in runs.items()
    }
    study.show("Coverage. A failure does not cover.", pd.DataFrame(coverage).T.rename_axis("of"))
    for name, own in runs.items():
        for (seed, draw), failure in own.failure.dropna().items():
            print(f"{name} failed on draw {draw} of design {seed}. {failure[:200]}")
    (first, ours), *others = runs.items()
    seeds = ours.index.unique("seed")
    traits = pd.DataFrame([lottery.design_of(seed).traits for seed in seeds], seeds)
    for name, theirs in others:
        ratios = paired(ours, theirs)
        kinds = {"all": ratios} | dict(list(ratios.groupby(traits.outcome)))
        table = pd.DataFrame({kind: geometric_means(own) for kind, own in kinds.items()})
        study.show(f"{first} over {name}", table.T.rename_axis("outcome"))
        study.show(f"The worst against {name}", worst(ratios, count).join(traits), "{:.2f}")


def _store() -> sqlite3.Connection:
    """Open the results of this generator. A change to it makes other designs."""
    sources = (Path(module.__file__).read_bytes() for module in (lottery, surfaces, amounts))
    generator = hashlib.sha256(b"".join(sources)).hexdigest()[:8]
    study.RESULTS.mkdir(exist_ok=True)
    store = sqlite3.connect(study.RESULTS / f"lottery-{generator}.sqlite", timeout=60)
    store.execute(
        "CREATE TABLE IF NOT EXISTS runs (key, seed, draw, measures, PRIMARY KEY (key, seed, draw))"
    )
    return store


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    option = parser.add_argument
    option("--seeds", nargs=2, type=int, default=[0, 120], metavar=("FIRST", "END"))
    option("--of", default="flexible", help="a git revision or a folder, in place of this clone")
    option(
        "--against",
        nargs="*",
        default=[],
        help=f"git revisions, folders that hold dowhy_amw, or any of robust, {', '.join(RIVALS)}",
    )
    option("--draws", type=int, default=2, help="the data sets drawn from each design")
    option("--worst", type=int, default=5, help="how many of the worst designs to list")
    option("--jobs", type=int, default=cpu_count(), help="the number of processes")
    option("--again", action="store_true", help="measure all anew, as the ratio of times needs")
    given = parser.parse_args()
    contenders = filter(None, map(contender, [given.of, *given.against]))
    work = range(*given.seeds), given.draws, given.jobs, given.again
    show({who.name: run(who, *work) for who in contenders}, given.worst)


if __name__ == "__main__":
    main()
