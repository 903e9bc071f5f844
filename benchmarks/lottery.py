"""The flexible preset on designs drawn by lot, paired with another version or with rivals.

Run ``python -m benchmarks.lottery --seeds 0 120 --against 605b745 robust aipw``. It resumes where
it stopped. A ratio is this clone's figure over the other's, so less than 1 is in our favour. A slow
rival can take only the first designs, as in ``grf:50``.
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
from benchmarks.harness.contenders import OURS, RIVALS, Contender, contender

BALANCED = 0.1
_MEASURES = ["squared_error", "length", "coverage", "seconds"]
_MEASURES += ["rows_squared_error", "rows_coverage"]
_OVERLAPS = ["good overlap", "fair overlap", "poor overlap"]
_SIZES = ["up to 800 rows", "up to 2,000 rows", "more rows"]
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
    return runs.reindex(columns=runs.columns.union([*_MEASURES, "imbalance", "failure"]))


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


def by_itself(runs: pd.DataFrame) -> pd.Series:
    """Return what needs no pairing, with Monte Carlo errors in brackets."""
    shares = {
        "coverage": runs.coverage.fillna(0),
        "rows' coverage": runs.rows_coverage,
        "balanced": (runs.imbalance < BALANCED).where(runs.imbalance.notna()),
    }
    by_design = pd.DataFrame(shares, dtype=float).groupby("seed").mean()
    texts = by_design.mean().map("{:.3f}".format) + by_design.sem().map(" ({:.3f})".format)
    counts = {
        "designs": len(by_design),
        "failures": runs.squared_error.isna().sum(),
        "median seconds": runs.seconds.median(),
    }
    return pd.concat([pd.Series(counts, dtype=object), texts.mask(by_design.mean().isna(), "")])


def show_pairing(name: str, ours: pd.DataFrame, theirs: pd.DataFrame, count: int) -> None:
    """Print the ratios over all designs and by their kind, and the worst designs."""
    ratios = paired(ours, theirs)
    traits = pd.DataFrame([lottery.design_of(seed).traits for seed in ratios.index], ratios.index)
    strength = pd.cut(traits["logit's sd"], [0, 1, 1.6, np.inf], labels=_OVERLAPS)
    size = pd.cut(traits.rows, [0, 800, 2000, np.inf], labels=_SIZES)
    kinds = {"all": ratios}
    for trait in (traits.outcome, strength, size, traits.target):
        kinds |= dict(list(ratios.groupby(trait, observed=True)))
    table = pd.DataFrame({kind: geometric_means(own) for kind, own in kinds.items()}).T
    table["median RMSE"] = [own.RMSE.median() for own in kinds.values()]
    table["share lost"] = [(own.RMSE > 1).mean() for own in kinds.values()]
    table["our coverage"] = [ours.coverage.loc[own.index].mean() for own in kinds.values()]
    study.show(f"Ours over {name}", table.rename_axis("kind"))
    study.show(f"The worst against {name}", worst(ratios, count).join(traits), "{:.2f}")


def worst_tenth(
    pair: list[Contender], ratios: pd.DataFrame, draws: range, jobs: int
) -> dict[str, object]:
    """Return the RMSE's ratio in our worst tenth of the designs, and in new data sets from them.

    The first ratio is in part bad luck, since the same errors chose the designs.
    """
    seeds = worst(ratios, max(len(ratios) // 10, 1)).index
    ours, theirs = (run(who, seeds.tolist(), draws.stop, jobs, False) for who in pair)
    is_new = ours.index.get_level_values("draw").isin(draws)
    anew = paired(ours[is_new], theirs[is_new])
    return {
        "designs": len(seeds),
        "as chosen": geometric_means(ratios.loc[seeds]).RMSE,
        "in new data sets": geometric_means(anew).RMSE,
        "our coverage there": ours.coverage[is_new].mean(),
        "the highest there": f"{anew.RMSE.max():.2f}, in design {anew.RMSE.idxmax()}",
    }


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
        help=f"git revisions, folders that hold dowhy_amw, or any of {', '.join(OURS | RIVALS)}",
    )
    option("--draws", type=int, default=2, help="the data sets drawn from each design")
    option("--new-draws", type=int, default=0, help="further data sets from our worst tenth")
    option("--worst", type=int, default=5, help="how many of the worst designs to list")
    option("--jobs", type=int, default=cpu_count(), help="the number of processes")
    option("--again", action="store_true", help="measure all anew, as the ratio of times needs")
    given = parser.parse_args()
    seeds = range(*given.seeds)
    runs = {}
    for entry in [given.of, *given.against]:
        name, _, limit = entry.partition(":")
        if who := contender(name):
            own_seeds = seeds[: int(limit or len(seeds))]
            runs[who] = run(who, own_seeds, given.draws, given.jobs, given.again)

    table = pd.DataFrame({who.name: by_itself(own) for who, own in runs.items()})
    study.show("Each by itself. A failure does not cover.", table.T.rename_axis("of"))
    for who, own in runs.items():
        for (seed, draw), failure in own.failure.dropna().items():
            print(f"{who.name} failed on draw {draw} of design {seed}. {failure[:200]}")

    (first, ours), *others = runs.items()
    new_draws = range(given.draws, given.draws + given.new_draws)
    tenths = {}
    for who, theirs in others:
        shared = ours.loc[theirs.index]
        show_pairing(who.name, shared, theirs, given.worst)
        if new_draws:
            ratios = paired(shared, theirs)
            tenths[who.name] = worst_tenth([first, who], ratios, new_draws, given.jobs)
    if tenths:
        study.show("Our worst tenth", pd.DataFrame(tenths).T.rename_axis("against"))


if __name__ == "__main__":
    main()
