"""Inputs that look harmless, each with its right answer or its warning."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler

from dowhy_amw import AMWLearner, AMWWarning, compare, pool
from tests.helpers import X, amw, confounded

quiet = pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
PLAIN = {"k": 10, "inference": "analytic"}


def cohort(n=600):
    rng = np.random.default_rng(0)
    death, loss = rng.exponential(size=(2, n)) * [[1], [3]]
    return confounded(n).assign(y=np.minimum(death, loss), died=death < loss)


def report_of(result, tmp_path):
    return re.sub(r"<[^>]*>", " ", result.report(tmp_path / "r.html").read_text("utf-8"))


def test_several_reasons_for_censoring(door):
    frame = cohort()
    reasons = np.where(frame.died, "died", np.where(frame.index % 2, "moved", "study ended"))
    options = {"event": "died", "horizon": 1.0, **PLAIN}
    listed = door(frame.assign(died=reasons), censored_value=["moved", "study ended"], **options)
    assert listed.conf_int() == pytest.approx(door(frame, **options).conf_int())
    with pytest.raises(ValueError, match="'study endet' is not among"):
        door(frame.assign(died=reasons), censored_value=["moved", "study endet"], **options)


def test_start_stop_rows():
    frame = cohort().assign(id=np.arange(600))
    rows = pd.concat([frame.assign(y=frame.y / 2, died=False), frame])
    with pytest.warns(AMWWarning, match="start-stop rows.*one row for each person"):
        amw(rows, event="died", horizon=1.0, cluster="id", **PLAIN)
    amw(frame.assign(id=frame.id // 3), event="died", horizon=1.0, cluster="id", **PLAIN)


@quiet
@pytest.mark.parametrize("count", [8, 40])
@pytest.mark.parametrize("dtype", ["int64", "Int64", object])
def test_long_identifiers_in_a_formula(count, dtype):
    frame = confounded(800).assign(site=lambda df: pd.qcut(df.x0, count, labels=False))
    long = frame.assign(site=(frame.site + 10**17).astype(dtype))
    short, found = (amw(own, "~ C(site) + x1", **PLAIN).estimate for own in (frame, long))
    assert found == pytest.approx(short)


@quiet
@pytest.mark.parametrize("change", [lambda y: y, lambda y: (100 * y).round(), np.exp, np.negative])
def test_a_copy_of_the_outcome(frame, change):
    with pytest.warns(AMWWarning, match="'cents' is a copy of the outcome 'y'"):
        amw(frame.assign(cents=change(frame.y)), [*X, "cents"], **PLAIN)


@quiet
def test_a_copy_of_the_treatment(frame):
    frame["drug"] = np.where(frame.a, "yes", "no")
    with pytest.raises(ValueError, match="predicted perfectly by 'drug'"):
        amw(frame, [*X, "drug"], **PLAIN)
    with pytest.warns(AMWWarning, match="'drug' is a copy of the treatment 'a'"):
        amw(frame, outcome_covariates=[*X, "drug"], **PLAIN)


def test_copies_are_no_imputations_under_any_seed(frame):
    results = [amw(frame, preset="flexible", random_state=seed) for seed in (0, 1)]
    with pytest.warns(AMWWarning, match="come from the same data"):
        pool(results)


class Probe(RegressorMixin, BaseEstimator):
    def fit(self, x, y):
        assert sklearn.get_config()["working_memory"] == 77
        self.mean_ = y.mean()
        return self

    def predict(self, x):
        return np.full(len(x), self.mean_)


@quiet
def test_later_fits_keep_scikit_learns_settings(host):
    options = {"k": 10, "outcome_model": Probe(), "inference": "bootstrap", "num_simulations": 3}
    with sklearn.config_context(working_memory=77):
        estimate = host.estimate(options)
        inside = host.estimate(options).result.std_error()
    assert pickle.loads(pickle.dumps(estimate.result)).std_error() == pytest.approx(inside)
    assert len(estimate.result.sensitivity(benchmark="x0").benchmarks) == 1
    refuted = host.refute(estimate, "data_subset_refuter", num_simulations=2)
    assert refuted.new_effect == pytest.approx(estimate.value, abs=0.5)


@quiet
@pytest.mark.parametrize("options", [{"preset": "robust"}, {"k": 5, "num_simulations": 100}])
def test_an_interval_holds_only_what_is_possible(options):
    rng = np.random.default_rng(3)
    x = rng.normal(size=120)
    a = 1 * (4 * x + rng.logistic(size=120) > 0)
    frame = pd.DataFrame({"x": x, "a": a, "y": 1 * (rng.random(120) < np.where(a, 0.03, 0.97))})
    result = amw(frame, ["x"], **options)
    assert -1 <= result.conf_int()[0] < -0.9
    assert result.risks()[["conf_low", "conf_high"]].stack().between(0, 1).all()
    table = compare(frame, "a", "y", ["x"], methods=["AMW", "IPW"], random_state=0, **options)
    assert table.conf_low.min() >= -1
    if "preset" in options:
        assert result.estimate - 2 * result.std_error() < -1


@quiet
@pytest.mark.slow
def test_pipelines_that_give_frames():
    frame = confounded(300).assign(band=np.resize([*"abc"], 300))

    def model(last, output):
        encoder = OneHotEncoder(sparse_output=False), ["band"]
        columns = make_column_transformer(encoder, remainder=StandardScaler())
        return make_pipeline(columns, PolynomialFeatures(1), last).set_output(transform=output)

    def numbers(output):
        models = {
            "outcome_model": model(Ridge(), output),
            "propensity_model": model(LogisticRegression(), output),
        }
        result = amw(frame, [*X, "band"], **models, k=9, inference="bootstrap", num_simulations=3)
        learner = AMWLearner(
            k=9,
            num_simulations=3,
            random_state=0,
            featurizer=PolynomialFeatures(2).set_output(transform=output),
            model_final=make_pipeline(StandardScaler(), Ridge()).set_output(transform=output),
        ).fit(frame.y, frame.a, X=frame[X])
        again = pickle.loads(pickle.dumps(result))
        bounds = again.sensitivity(benchmark="band").benchmarks.lower.item()
        return [again.std_error(), bounds, *np.ravel(learner.effect_interval(frame[X][:2]))]

    with sklearn.config_context(transform_output="pandas"):
        globally = numbers(None)
    assert numbers("pandas") == pytest.approx(numbers("default"))
    assert globally == pytest.approx(numbers("default"))


@quiet
def test_a_subgroup_of_an_imputed_column_is_pooled(frame):
    def imputed(seed):
        drawn = np.random.default_rng(seed).normal(size=400)
        return frame.assign(x2=frame.x2.where(frame.index % 4 == 0, drawn))

    results = [amw(imputed(seed), target=lambda df: df.x2 > 0.5, **PLAIN) for seed in range(3)]
    assert pool(results).estimate == pytest.approx(np.mean([own.estimate for own in results]))
    with pytest.raises(ValueError, match="another subgroup"):
        pool([results[0], amw(imputed(1), target=lambda df: df.x2 < 0, **PLAIN)])


@quiet
@pytest.mark.parametrize("preset", ["paper", "robust", "flexible"])
def test_a_horizon_after_everyone_in_an_arm_has_died(preset):
    frame = cohort()
    frame.loc[frame.a == 1, "y"] /= 100
    frame.loc[frame.y[frame.a == 1].idxmax(), "died"] = True
    result = amw(frame, event="died", horizon=1.0, preset=preset, **PLAIN)
    assert result.risks().risk["treated"] == pytest.approx(1, abs=0.01)


def test_a_new_gap_is_passed_with_a_warning(frame):
    learner = AMWLearner(preset="flexible", missing="pass", random_state=0)
    learner.fit(frame.y, frame.a, X=frame[X])
    with pytest.warns(AMWWarning, match="'x0' is missing in 2 of 2 new rows"):
        found = learner.effect(frame[X][:2].assign(x0=np.nan))
    assert found == pytest.approx(learner.effect(frame[X][:2].assign(x0=frame.x0.median())))


def test_dropping_gaps_in_the_outcome_advises_weights(frame):
    with pytest.warns(AMWWarning, match='pool, or set missing_outcomes="weight" for the outcome.$'):
        amw(frame.assign(y=frame.y.mask(frame.index < 9)), missing="drop", **PLAIN)


@quiet
def test_reports_with_awkward_factors(tmp_path):
    frame = confounded(1400).assign(site=np.arange(1400) % 35)
    assert "C(site):x0 (35 labels)" in report_of(amw(frame, "~ C(site)*x0 + x1", **PLAIN), tmp_path)
    frame["band"] = np.resize(["(missing)", "low", "high"], 1400)
    text = report_of(amw(frame, [*X, "band"], **PLAIN), tmp_path)
    assert "band: (missing)" in text
    assert "Missing covariates" not in text
    gappy = frame.assign(band=frame.band.mask(frame.index % 7 == 0))
    assert len(amw(gappy, ["band"], missing="indicator", **PLAIN).balance().index.unique()) == 4
    assert "Missing covariates" in report_of(
        amw(gappy, ["band"], missing="indicator", **PLAIN), tmp_path
    )


def days(frame):
    return frame.assign(y=pd.to_timedelta(frame.y * 100, "D"))


@quiet
@pytest.mark.parametrize(
    ("frame", "options", "said", "unsaid"),
    [
        (confounded(300, 1), {"preset": "flexible"}, "logistic ridge regression, which", "stacked"),
        (
            confounded(binary=True),
            {},
            "by logistic regression within each arm",
            "linear regression",
        ),
        (confounded(), {"target": "att"}, "linear regression in the control arm", "each arm."),
        (
            confounded(binary=True).assign(y=lambda df: df.y.mask(df.index % 6 == 0)),
            {"missing_outcomes": "weight"},
            "same covariates by linear regression",
            "logistic regression within",
        ),
        (
            confounded().assign(pair=np.arange(400) // 8),
            {"exact": "pair"},
            "stratum as a cluster",
            "clustered by",
        ),
        (
            days(cohort()),
            {"event": "died", "horizon": pd.Timedelta(days=90)},
            "horizon of 90 days",
            "time 90",
        ),
        (
            confounded().assign(e=0.5),
            {"propensity_score": "e"},
            "these very rows",
            "Each model was",
        ),
    ],
)
def test_the_report_says_what_was_fitted(frame, options, said, unsaid, tmp_path):
    text = report_of(amw(frame, **PLAIN | options), tmp_path)
    assert said in text
    assert unsaid not in text


@quiet
def test_pooled_shares_sum_to_one(frame):
    bands = [np.resize([*labels], 400) for labels in ("ab", "abc", "abd")]
    table = pool([amw(frame.assign(band=own), [*X, "band"], **PLAIN) for own in bands]).table_one()
    shares = table.treated_before.filter(like="band").str.extract(r"\((.*)%")[0].astype(float)
    assert shares.sum() == pytest.approx(100, abs=0.2)


def test_another_kind_of_file_and_many_degrees_of_freedom(tmp_path):
    result = amw(confounded(12_000), **PLAIN)
    assert "analytic, normal distribution" in result.summary()
    with pytest.warns(AMWWarning, match="written as HTML.*'x.docx'"):
        result.report(tmp_path / "x.docx")
