"""What balancing the flexible preset's weights achieves and costs, and the sensitivity bound.

Run ``python -m benchmarks.balance``. It resumes where it stopped, and needs the folder of public
data in DOWHY_AMW_DATA. A ratio is the figure with balancing over that without.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from joblib import cpu_count
from scipy import special
from threadpoolctl import threadpool_limits

from benchmarks import lottery, real_outcomes, speed
from benchmarks.designs import analyses, public_data, real
from benchmarks.harness import study
from benchmarks.harness.contenders import Contender, contender
from dowhy_amw import AMWResult, estimate_amw

_REAL_OUTCOMES = [
    *(
        f"treated by {cause}: {name}"
        for name in real.TABLES
        for cause in ("prognosis", "covariates")
    ),
    *(f"trials: {name}" for name in real.TRIALS),
]
_ACIC = [f"strong: {setting}" for setting in public_data.ACIC_2017_STRONG]
_TARGETS = ("ate", "att")
_SHARE = 0.05

# A line of the table: what was measured, without balancing, and with it.
Line = tuple[str, str, str]


def flexible(frame: pd.DataFrame, covariates: list[str], seed: int, **options: object) -> AMWResult:
    """Fit the preset quietly."""
    options = {"preset": "flexible", "random_state": seed, "progress": False, **options}
    warnings.simplefilter("ignore")
    return estimate_amw(frame, "a", "y", covariates, **options)


def balance_in(who: Contender, cell: str, draw: int) -> dict[str, object]:
    """Return the largest difference in a real study, and whether a warning names it."""
    name, target = cell.split(": ")
    case = analyses.observational_studies()[name]
    tolerance = False if who.name == "unbalanced" else None
    result = flexible(case.frame, case.covariates, draw, target=target, balance_tolerance=tolerance)
    warned = "out of balance" in " ".join(result.summary().split())
    return {"imbalance": result.balance().smd_after.abs().max(), "warned": warned}


def errors_in(who: Contender, cell: str, draw: int) -> dict[str, object]:
    """Return the errors for the ATE, with real outcomes or on ACIC 2017."""
    seed = study.FIRST_SEED + draw
    if cell in _ACIC:
        case = public_data.acic_2017_draw(int(cell.split()[-1]), seed)
    else:
        case = real_outcomes.case_of(cell, seed)
    return who.errors(case, "ate", seed, unit=1.0)


def error_without_model(_: Contender, cell: str, draw: int) -> dict[str, object]:
    """Return an estimate in which neither the score nor the outcome model has a strong cause."""
    preset, slope, target = cell.removeprefix("left out: ").split(", ")
    rng = np.random.default_rng(study.FIRST_SEED + draw)
    known, strong, noise = rng.normal(size=(3, 1000))
    a = rng.binomial(1, special.expit(known + float(slope) * strong))
    frame = pd.DataFrame({"known": known, "strong": strong, "a": a, "score": special.expit(known)})
    frame["y"] = a + known + 4 * strong + noise
    options = {"propensity_score": "score", "outcome_covariates": ["known"], "target": target}
    options |= {"preset": preset, "balance_tolerance": 0.05, "k": "rule", "inference": "analytic"}
    result = flexible(frame, ["known", "strong"], draw, **options)
    return {"estimate": result.estimate, "std_error": result.std_error()}


def bound_in(_: Contender, cell: str, draw: int) -> dict[str, object]:
    """Return the sensitivity bound over the true one, for a normal logit with some sd."""
    sd, target = cell.removeprefix("bound: ").split(", ")
    rng = np.random.default_rng(study.FIRST_SEED + draw)
    x = rng.normal(size=(4000, 4))
    a = rng.binomial(1, special.expit(float(sd) * x.sum(axis=1) / 2))
    frame = pd.DataFrame(x).add_prefix("x").assign(a=a, y=a + x[:, 0] + rng.normal(size=len(x)))
    result = flexible(frame, list(frame)[:4], draw, target=target)
    bias = np.ptp(result.sensitivity(outcome_share=_SHARE, treatment_share=_SHARE).bounds) / 2
    mean_odds = np.exp(float(sd) ** 2 / 2)
    mean_square = 2 + 2 * mean_odds if target == "ate" else 4 * mean_odds
    return {"ratio": bias / np.sqrt(mean_square * _SHARE**2 / (1 - _SHARE))}


def real_studies(both: Callable) -> Iterator[Line]:
    """Count the balanced ones."""
    cells = [
        f"{name}: {target}" for name in analyses.observational_studies() for target in _TARGETS
    ]
    texts = []
    for runs in both(cells, 1, balance_in):
        failed = runs[runs.imbalance >= lottery.BALANCED]
        texts.append(f"{len(runs) - len(failed)}, and {failed.warned.sum()} of the others warn")
    yield f"The {len(cells)} real analyses with every difference under {lottery.BALANCED}", *texts


def accuracy(name: str, theirs: pd.DataFrame, ours: pd.DataFrame) -> Iterator[Line]:
    """Pair the preset with and without balancing on some designs."""
    balanced = (f"{(runs.imbalance < lottery.BALANCED).mean():.0%}" for runs in (theirs, ours))
    yield f"{name}: data sets with every difference under {lottery.BALANCED}", *balanced
    ratios = lottery.paired(ours, theirs)
    means = lottery.geometric_means(ratios)
    yield f"{name}: RMSE", "1", means.RMSE
    yield f"{name}: length", "1", means.length
    yield f"{name}: coverage", *(f"{runs.coverage.fillna(0).mean():.3f}" for runs in (theirs, ours))
    study.show(f"{name}: the worst", lottery.worst(ratios, 4))


def analytic_error(run: Callable) -> Iterator[Line]:
    """Compare it with the spread, where the covariate is a confounder and where it is not."""
    for preset in ("paper", "flexible"):
        for slope, what in ((0, "a cause of the outcome"), (0.5, "a confounder")):
            cells = [f"left out: {preset}, {slope}, {target}" for target in _TARGETS]
            by_cell = run(cells, 200, error_without_model).groupby("seed")
            ratios = by_cell.std_error.mean() / by_cell.estimate.std()
            name = f"The analytic error over the true spread, with the {preset} preset's models"
            yield f"{name}, where only the tilt adjusts for {what}", "", _span(ratios)


def bounds(run: Callable) -> Iterator[Line]:
    """Compare them with the true ones."""
    cells = [f"bound: {sd}, {target}" for sd in (1, 1.5, 2, 2.5) for target in _TARGETS]
    span = _span(run(cells, 10, bound_in).ratio.groupby("seed").mean())
    yield "The bound over the true one, for a logit with an sd of 1 to 2.5", "", span


@threadpool_limits.wrap(1)
def cost(frame: pd.DataFrame, covariates: list[str], turns: int, **options: object) -> str:
    """Return the extra time and peak memory, over those with ``balance_tolerance=False``."""

    def work(tolerance: float | None) -> object:
        return flexible(frame, covariates, 0, balance_tolerance=tolerance, **options).conf_int()

    def seconds(tolerance: float | None) -> float:
        start = time.process_time()
        work(tolerance)
        return time.process_time() - start

    whole = min(seconds(False) for _ in range(1 + turns // 3))
    work(None)
    memory = speed.peak(partial(work, None)) / speed.peak(partial(work, False)) - 1
    # The models' time varies by more than the tilt takes, so they are fitted once for this.
    with study.one_fit_of_each_stack():
        tilted, plain = np.min([(seconds(None), seconds(False)) for _ in range(turns)], axis=0)
    return f"{(tilted - plain) / whole:.1%} in time, {memory:.1%} in memory"


def costs() -> Iterator[Line]:
    """Measure them on the paper's design, and on two with 58 real covariates."""
    for size, turns in ((5000, 15), (1_000_000, 3)):
        yield (
            f"The tilt's cost at {size:,} rows",
            "",
            cost(speed.data(size), speed.COVARIATES, turns),
        )
    case = public_data.acic_2016(2)
    yield "The same on ACIC 2016", "", cost(case.frame, case.covariates, 9, target="att")
    case = public_data.acic_2017_draw(18, study.FIRST_SEED)
    yield (
        "The same on ACIC 2017, where it is out of reach",
        "",
        cost(case.frame, case.covariates, 9),
    )


def _span(values: pd.Series) -> str:
    return f"{values.min():.2f} to {values.max():.2f}"


def main() -> None:
    """Print the table."""
    count = study.data_sets(__doc__, 6)
    other, ours = contender("unbalanced"), contender("flexible")

    def run(who: Contender, cells: list, draws: int, measure: Callable) -> pd.DataFrame:
        return lottery.run(who, cells, draws, cpu_count(), False, measure)

    def both(*work: object) -> list[pd.DataFrame]:
        return [run(who, *work) for who in (other, ours)]

    lines = [
        *real_studies(both),
        *accuracy("Real outcomes", *both(_REAL_OUTCOMES, count, errors_in)),
        *accuracy("ACIC 2017", *both(_ACIC, 4 * count, errors_in)),
        *analytic_error(partial(run, ours)),
        *bounds(partial(run, ours)),
        *costs(),
    ]
    table = pd.DataFrame(lines, columns=["What", "Without", "With"]).set_index("What")
    study.show("Balance. Monte Carlo errors are in brackets.", table)


if __name__ == "__main__":
    main()
