"""What each part of the flexible preset is worth, by taking it out.

Run ``python -m benchmarks.parts``. It resumes where it stopped, and needs the folder of public
data in DOWHY_AMW_DATA. Each part is tried on designs drawn by lot, and on those it was made for.
"""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from joblib import cpu_count

from benchmarks import lottery
from benchmarks.designs.families import FAMILIES, OPTIONS
from benchmarks.designs.lottery import design_of
from benchmarks.harness import study
from benchmarks.harness.contenders import Contender, contender
from dowhy_amw.core.flexible.ensemble import FIRST_LEVELS, LAST_LEVELS
from dowhy_amw.core.flexible.ridge import Linear, RidgePath
from dowhy_amw.core.flexible.settings import EDGES, PRODUCTS, SURFACE, TREES, StackSettings
from dowhy_amw.core.joint import noise
from dowhy_amw.core.joint.rows import LabelEffects
from dowhy_amw.core.joint.settings import JointSettings

LOT = "by lot"
_WHOLE = "nothing"
# The Monte Carlo errors are a jackknife's, over this many sets of designs or of draws.
_NUM_BLOCKS = 10


class Part(NamedTuple):
    """The patch that takes it out, the designs it was made for, and whether the stacks change."""

    patch: Callable[[], AbstractContextManager]
    families: tuple[str, ...]
    refits: bool = False


def _patch(path: str, replacement: object) -> Callable[[], AbstractContextManager]:
    return partial(mock.patch, f"dowhy_amw.{path}", replacement)


def _of_stack(names: list[str], *families: str) -> Part:
    settings = partial(StackSettings, left_out=frozenset(names))
    return Part(_patch("planning.incomplete.StackSettings", settings), families, refits=True)


def _of_joint(*families: str, **settings: object) -> Part:
    patch = _patch("planning.models.JointSettings", partial(JointSettings, **settings))
    return Part(patch, families)


def _equal_precision(sample, *_):
    return np.ones(len(sample.arm))


def _noise_without_clusters(sample, *rest):
    return noise.fit_noise(replace(sample, cluster=None), *rest)


def _no_label_effects(sample, label, *_):
    return LabelEffects(*np.zeros((2, label.max() + 2)))


_GROUPS = {
    "baseline: predictions": ("ACIC 2017", "before and after"),
    "baseline: covariates": ("wrong models", "many columns", "more columns", "exact strata"),
    "baseline: terms": ("wrong models", "ACIC 2016"),
    "baseline: kernels": ("wrong models", "smooth surfaces"),
    "baseline: curve in the score": ("ACIC 2017", "curves in the score"),
    "baseline: curve in the prediction": ("wrong models", "amounts", "IHDP"),
    "effect: covariates": ("rows' effects", "ACIC 2017"),
    "effect: interactions": ("rows' effects", "ACIC 2016"),
    "effect: hinges in the score": ("bent effects",),
    "effect: line in the prediction": ("proportional effects", "IHDP", "RealCause"),
    "effect: curve in the prediction": ("proportional effects", "IHDP"),
    "effect: allowance": ("bent effects",),
    "ratio": ("amounts",),
    "line": ("proportional effects", "IHDP", "RealCause"),
}
PARTS = {
    PRODUCTS: _of_stack([PRODUCTS], "wrong models"),
    SURFACE: _of_stack([SURFACE], "wrong models"),
    TREES: _of_stack([TREES], "wrong models", "ACIC 2016"),
    EDGES: _of_stack([EDGES], "oblique edges"),
    "levels of large factors": _of_stack([FIRST_LEVELS, LAST_LEVELS], "large sites", "small sites"),
    "log scale": Part(
        _patch("core.models.flexible.log_link", lambda *_: None),
        ("amounts",),
        refits=True,
    ),
    "shared slopes": Part(
        partial(mock.patch.object, Linear, "_steps", RidgePath._steps),
        ("before and after", "one huge row"),
        refits=True,
    ),
    "mean of the folds' scores": Part(
        _patch("core.models.flexible._mean_of_folds", lambda *_: None), ("wrong models",)
    ),
    **{name: _of_joint(*own, left_out=frozenset([name])) for name, own in _GROUPS.items()},
    "larger allowance for a seen bend": _of_joint("bent effects", unseen_per_seen_turn=0.0),
    "leverage": _of_joint("wrong models", "many columns", most_leverage=0.0),
    "model of the noise": Part(
        _patch("core.joint.noise.fit_precision", _equal_precision), ("amounts", "before and after")
    ),
    "clusters' intercepts": Part(
        _patch("core.joint.adjustment.fit_noise", _noise_without_clusters), ("clusters",)
    ),
    "labels' effects": Part(
        _patch("core.joint.rows.fit_label_effects", _no_label_effects), ("large sites",)
    ),
    "tilt": Part(_patch("planning.models._balance_goal", lambda *_: None), ("ACIC 2017",)),
}
# No design that is drawn by lot has a large factor or clusters.
_NEVER_BY_LOT = {"levels of large factors", "labels' effects", "clusters' intercepts"}


def _parts_on(family: str) -> dict[str, Part]:
    if family == LOT:
        return {name: part for name, part in PARTS.items() if name not in _NEVER_BY_LOT}
    return {name: part for name, part in PARTS.items() if family in part.families}


def measure(who: Contender, cell: str, draw: int) -> dict[str, object]:
    """Return the errors on one data set, with all parts and without each that it tries."""
    family, number = cell.split(": ")
    if family == LOT:
        design = design_of(int(number))
        case, target = design.draw(draw), design.target
    else:
        case = FAMILIES[family][int(number)](study.FIRST_SEED + draw)
        target = next(iter(case.truth))
    who = replace(who, answer=partial(who.answer, **OPTIONS.get(family, {})))
    errors = partial(who.errors, case, target, draw, 1.0)

    def without(part: Part) -> dict[str, object]:
        with part.patch():
            return errors()

    parts = _parts_on(family)
    with mock.patch("dowhy_amw.analyse.check_analysis", return_value=()):
        with study.one_fit_of_each_stack():
            by_part = {_WHOLE: errors()}
            by_part |= {name: without(part) for name, part in parts.items() if not part.refits}
        by_part |= {name: without(part) for name, part in parts.items() if part.refits}
    return {"by_part": by_part}


def changes(without: pd.DataFrame, whole: pd.DataFrame) -> pd.Series:
    """Return the ratios' geometric means, and the changes in coverage."""
    ratios = without.groupby("seed").mean() / whole.groupby("seed").mean()
    # The rows' error is an average within each data set, so it needs none within a design.
    rows_ratios = without.rows_squared_error / whole.rows_squared_error
    differences = (without - whole).mean()
    return pd.Series(
        {
            "RMSE": np.sqrt(_geometric_mean(ratios.squared_error)),
            "coverage": differences.coverage,
            "rows' error": np.sqrt(_geometric_mean(rows_ratios)),
            "rows' coverage": differences.rows_coverage,
            "length": _geometric_mean(ratios.length),
        }
    )


def _geometric_mean(values: pd.Series) -> float:
    return np.exp(np.log(values).mean())


def worth(runs: pd.Series, block: np.ndarray, name: str) -> pd.Series:
    """Return `changes` without a part as text, with Monte Carlo errors, and the ratio of times."""
    without, whole = (
        pd.DataFrame([by_part[key] for by_part in runs], runs.index) for key in (name, _WHOLE)
    )
    if "failure" in without or "failure" in whole:
        raise SystemExit(f"An estimate failed, with or without the part {name!r}.")
    columns = whole.columns.union(["rows_squared_error", "rows_coverage"])
    without, whole = without.reindex(columns=columns), whole.reindex(columns=columns)
    if without.drop(columns="seconds").equals(whole.drop(columns="seconds")):
        print(f"Taking out the part {name!r} changed nothing on one set of designs.")
    figures = changes(without, whole)
    left_out = [changes(without[block != b], whole[block != b]) for b in np.unique(block)]
    errors = pd.DataFrame(left_out).std(ddof=0) * np.sqrt(len(left_out) - 1)
    texts = figures.map("{:.3f}".format) + errors.map(" ({:.3f})".format)
    texts = texts.mask(figures.isna(), "")
    time = without.seconds.sum() / whole.seconds.sum()
    texts["time"] = f"{time:.2f}" if PARTS[name].refits else ""
    return texts


def main() -> None:
    """Print what changes without each part."""
    parser = argparse.ArgumentParser(description=__doc__)
    option = parser.add_argument
    option("--seeds", nargs=2, type=int, default=[22_000, 22_120], metavar=("FIRST", "END"))
    option("--draws", type=int, default=10, help="the data sets of each design not drawn by lot")
    option("--jobs", type=int, default=cpu_count(), help="the number of processes")
    given = parser.parse_args()
    ours = contender("flexible")
    ours = replace(ours, key=f"parts of {ours.key}")

    numbers = {LOT: range(*given.seeds)} | {name: range(len(own)) for name, own in FAMILIES.items()}
    lines = {}
    for family, designs in numbers.items():
        cells = [f"{family}: {number}" for number in designs]
        draws = 2 if family == LOT else given.draws
        runs = lottery.run(ours, cells, draws, given.jobs, False, measure).by_part
        block = runs.index.codes[0 if family == LOT else 1] % _NUM_BLOCKS
        lines |= {(name, family): worth(runs, block, name) for name in _parts_on(family)}
    table = pd.DataFrame(lines).T.rename_axis(["without", "designs"]).loc[list(PARTS)]
    study.show("Errors and lengths are ratios to the whole preset's, and coverage a change", table)


if __name__ == "__main__":
    main()
