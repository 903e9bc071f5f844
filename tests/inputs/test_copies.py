"""Stacked imputations are noticed, and rows that repeat by chance are not."""

import numpy as np
import pandas as pd
import pytest

from dowhy_amw import AMWWarning, compare
from tests.helpers import X, amw, confounded

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")


def stacked(imputed=("x0",), binary=False):
    frame, rng = confounded(200, binary=binary), np.random.default_rng(1)
    gaps = rng.random(200) < 0.3
    return pd.concat(
        frame.assign(**{c: frame[c] + gaps * rng.normal(size=200) / 3 for c in imputed})
        for _ in range(5)
    )


@pytest.mark.parametrize(
    "frame",
    [
        stacked(),
        stacked(["x0", "y"]),
        stacked(["x0", "y"]).reset_index(names=".id").assign(**{".imp": np.arange(1000) // 200}),
        stacked().sample(frac=1, random_state=0).reset_index(drop=True),
        stacked(binary=True).reset_index(drop=True),
    ],
)
def test_stacked_imputations_warn(frame):
    with pytest.warns(AMWWarning, match="copies of the same people.*pool.*cluster"):
        amw(frame, k=20)


def test_at_every_entry_point(door):
    frame = stacked().reset_index(drop=True)
    with pytest.warns(AMWWarning, match="sets of 5 rows"):
        door(frame, k=20)
    with pytest.warns(AMWWarning, match="sets of 5 rows"):
        compare(frame, "a", "y", X, methods=["IPW"], inference="analytic")


def test_a_cluster_answers_the_warning():
    clustered = amw(stacked().reset_index(), k=50, cluster="index", inference="analytic")
    single = amw(confounded(200), k=10, inference="analytic")
    assert clustered.std_error() == pytest.approx(single.std_error(), rel=0.2)


@pytest.mark.parametrize("seed", range(20))
def test_discrete_rows_that_repeat_by_chance_are_quiet(seed):
    halves = [confounded(300, 2 * seed + half, binary=True) for half in (0, 1)]
    frame = pd.concat(halves).round().assign(imputation=np.arange(600) % 3 == 0)
    assert "copies" not in amw(frame, k=20, inference="analytic").summary()
