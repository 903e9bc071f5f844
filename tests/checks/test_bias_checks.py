import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.tree import DecisionTreeRegressor

from benchmarks.designs.shapes import DEVELOPED_ON, NAMES, RARE_SPEND
from benchmarks.learners import rare_labels
from dowhy_amw import AMWWarning, BiasWarning, simulate
from dowhy_amw.core.adjustment.arm_by_arm import GaussianProcess
from dowhy_amw.core.bias.along_score import probable_bias
from tests.helpers import Host, amw, confounded
from tests.studies import load

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_amw.OverlapWarning", "ignore:Matching left")


def bump(seed=0):
    return DEVELOPED_ON["bump"](2000, random_state=seed).frame


def biases(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run()
    return [str(warning.message) for warning in caught if warning.category is BiasWarning]


@pytest.mark.parametrize("k", [40, "rule"])
def test_the_default_says_how_large_its_bias_is(door, k):
    with pytest.warns(BiasWarning, match='preset"?[=:] ?"flexible"') as caught:
        result = door(bump(), NAMES, k=k, inference="analytic")
    [message] = [str(w.message) for w in caught if w.category is BiasWarning]
    size, side = re.search(r"about ([\d.]+), by which the estimate is too (\w+)", message).groups()
    assert float(size) == pytest.approx(abs(result.estimate - 1), rel=0.5)
    assert side == ("high" if result.estimate > 1 else "low")
    assert "leaves out a bias" in result.summary()


def test_it_covers_subgroups_and_a_users_models():
    assert biases(lambda: amw(bump(), NAMES, k=60, target=lambda df: df.x5 > 0))
    assert biases(
        lambda: amw(confounded(800), k=40, outcome_model=DecisionTreeRegressor(max_depth=1))
    )


def test_it_does_not_repeat_in_refits():
    host = Host(bump(), NAMES)
    assert len(biases(lambda: host.refute(host.estimate({"k": 40}), "data_subset_refuter"))) == 1


def test_it_is_rare_at_moderate_scores():
    data = [simulate.paper(strength=0.3, random_state=seed) for seed in range(40)]
    found = biases(lambda: [amw(d.frame, d.propensity_covariates, k=20) for d in data])
    assert len(found) <= 2


@pytest.mark.parametrize("preset", ["paper", "robust"])
@pytest.mark.parametrize(
    ("study", "target"),
    [("nsw", "att"), ("nsw", "ate"), ("actg", "ate"), ("cps", "att"), ("rhc", "att")],
)
def test_sound_studies_get_no_warning_at_all(study, target, preset):
    k = {"k": 29} if study == "rhc" else {}
    summary = amw(*load(study), target=target, preset=preset, inference="analytic", **k).summary()
    assert re.search("Warnings +none", summary)


def test_the_preset_warns_of_an_outcome_that_takes_off():
    frames = [DEVELOPED_ON["exponential"](random_state=seed).frame for seed in range(20)]
    found = biases(lambda: [amw(frame, NAMES, preset="robust", target="att") for frame in frames])
    assert len(found) >= 10


def test_a_symmetric_interval_for_a_skewed_outcome_is_doubted():
    frame = RARE_SPEND(20_000, random_state=0).frame
    with pytest.warns(AMWWarning, match="skewed.*too short above"):
        amw(frame, NAMES, k=20, target="att")


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
@pytest.mark.parametrize("seed", range(4))
def test_no_k_is_chosen_at_which_one_donor_stands_for_a_quarter_of_the_rows(seed):
    rng = np.random.default_rng(seed)
    x, noise, z = rng.normal(size=(3, 2000))
    score = np.where(z > 0.2, 0.001, expit(x / 2))
    a = rng.binomial(1, score * (z <= 0.2))
    frame = pd.DataFrame({"x": x, "score": score, "a": a, "y": 2 * a + x + noise})
    at_one, chosen = (amw(frame, ["x"], propensity_score="score", k=k) for k in (1, "cv"))
    assert at_one.weights.max() > 500
    assert chosen.weights.max() < 230


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
@pytest.mark.parametrize("as_dummies", [False, True])
def test_labels_that_an_arm_lacks_take_their_level_from_the_other(as_dummies):
    found = []
    for seed in range(25):
        frame = rare_labels(np.random.default_rng(seed))[0]
        frame = pd.get_dummies(frame) if as_dummies else frame
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* never occur among")
            found.append(
                amw(frame, frame.columns.drop(["a", "y"]), k=10, inference="analytic").tidy()
            )
    table = pd.concat(found)
    assert table.estimate.mean() == pytest.approx(1, abs=0.06)
    assert table.std_error.mean() == pytest.approx(table.estimate.std(), rel=0.3)


def test_they_are_counted_in_a_warning(door):
    frame = rare_labels(np.random.default_rng(0))[0]
    untreated = frame.groupby("label").a.transform("max") == 0
    message = f"{frame.label[untreated].nunique()} labels of 'label' never .* {untreated.sum()} of"
    with pytest.warns(AMWWarning) as caught:
        door(frame, ["x0", "label"], k=10)
    assert any(re.match(message, str(warning.message)) for warning in caught)


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
@pytest.mark.parametrize("design", ["bump", "saturating"])
def test_on_many_rows_a_part_of_them_gives_the_same_check(monkeypatch, design):
    fit = amw(DEVELOPED_ON[design](120_000, random_state=0).frame, NAMES, k=300)._analysis.fit
    arguments = fit.matched, GaussianProcess(), None
    thinned = probable_bias(*arguments)
    monkeypatch.setattr("dowhy_amw.core.bias.along_score._THIN_FROM", np.inf)
    assert thinned.shift == pytest.approx(probable_bias(*arguments).shift, rel=0.15)
