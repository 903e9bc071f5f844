import numpy as np
import pytest
from econml.dml import LinearDML
from econml.dr import LinearDRLearner
from matplotlib.figure import Figure
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from dowhy_amw import AMWWarning, compare, plot_comparison
from tests.helpers import X, amw, confounded
from tests.naive import NaiveAMW

OURS = ["AMW", "AMW K=1", "regression", "IPW", "AIPW", "AIPW clipped", "score matching"]


def compared(frame, covariates=X, **options):
    options = {"k": 9, "random_state": 0, "inference": "analytic", **options}
    return compare(frame, "a", "y", covariates, **options).set_index("method")


@pytest.mark.parametrize("target", ["ate", "att", "atc"])
def test_our_rows_equal_the_textbook_formulas(frame, target):
    naive, a, y = NaiveAMW(frame, X, X, k=1), frame.a.to_numpy(), frame.y.to_numpy()
    u0, u1 = (LinearRegression().fit(frame[X][a == i], y[a == i]).predict(frame[X]) for i in (0, 1))
    inside = {"ate": a >= 0, "att": a == 1, "atc": a == 0}[target]

    def inverse(e):
        return {"ate": 1, "att": e, "atc": 1 - e}[target] / np.where(a, e, 1 - e)

    def augmented(weights):
        residuals = (2 * a - 1) * (y - np.where(a, u1, u0))
        return (inside @ (u1 - u0) + weights @ residuals) / inside.sum()

    def weighted(weights):
        return np.average(y, weights=weights * a) - np.average(y, weights=weights * (1 - a))

    expected = {
        "AMW": NaiveAMW(frame, X, X, k=9).effects[target],
        "AMW K=1": naive.effects[target],
        "regression": (u1 - u0)[inside].mean(),
        "IPW": weighted(inverse(naive.propensity)),
        "AIPW": augmented(inverse(naive.propensity)),
        "AIPW clipped": augmented(inverse(naive.propensity.clip(0.2, 0.8))),
        "score matching": weighted(inside + naive.taken * (1 if target == "ate" else ~inside)),
    }
    found = compared(frame, methods=OURS, target=target, clip=0.2)
    assert found.estimate.to_dict() == pytest.approx(expected)


@pytest.mark.slow
def test_analytic_errors_agree_with_the_bootstrap():
    frame = confounded(2000)
    drawn, analytic = (
        compared(frame, methods=OURS, inference=i) for i in ("bootstrap", "analytic")
    )
    assert drawn.std_error["AMW"] == pytest.approx(amw(frame, k=9).std_error())
    smooth = ["AMW", "regression", "IPW", "AIPW", "AIPW clipped"]
    np.testing.assert_allclose(analytic.std_error[smooth], drawn.std_error[smooth], rtol=0.15)


def test_the_dr_learners_get_the_att_and_not_the_ate():
    frame = confounded(1000)
    frame["y"] += 3 * frame.a * frame.x0
    table = compared(frame, target="att")
    assert table.index.tolist() == [*OURS, "LinearDRLearner", "ForestDRLearner"]
    assert (table.seconds > 0).all()
    assert ((table.conf_low < table.estimate) & (table.estimate < table.conf_high)).all()
    truth = 2 + 3 * frame.x0[frame.a == 1].mean()
    assert truth > 2.6
    np.testing.assert_allclose(table.estimate[["AMW", *table.index[-2:]]], truth, atol=0.3)
    assert "clipped at 1e-06" in table.note["LinearDRLearner"]


def test_the_dr_learner_gets_each_models_own_covariates(frame):
    wrong, right = (
        compared(frame, ["x2"], outcome_covariates=own, methods=["LinearDRLearner"]).estimate.item()
        for own in (["x2"], X)
    )
    assert abs(right - 2) < 0.3 < 1 < abs(wrong - 2)


def test_a_configured_estimator_is_added_and_left_unfitted(frame):
    models = {"model_propensity": LogisticRegression(), "model_regression": LinearRegression()}
    mine = LinearDRLearner(**models, random_state=1)
    row = compared(frame, methods=[], estimators={"mine": mine}).loc["mine"]
    assert not hasattr(mine, "_inference")
    features = frame[X].to_numpy()
    expected = mine.fit(frame.y, frame.a, X=features).ate_interval(features)
    assert (row.conf_low, row.conf_high) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:Matching left")
def test_a_failure_shows_in_its_row_and_spares_the_rest(frame):
    broken = {"broken": LinearDML(model_y="no such model")}
    with pytest.warns(AMWWarning, match="These methods failed.*'IPW', 'AIPW', 'broken'"):
        table = compared(
            frame, methods=OURS, estimators=broken, propensity_model=DecisionTreeClassifier()
        )
    assert table.estimate.isna().equals(table.error != "")
    assert "infinite weight" in table.error["IPW"]

    ax = Figure().subplots()
    assert plot_comparison(table.reset_index(), ax) is ax
    assert [label.get_text() for label in ax.get_yticklabels()] == table.index[::-1].tolist()
    assert [text.get_text() for text in ax.texts] == ["failed"] * 3


def test_separation_spares_the_method_that_needs_no_score(frame):
    with pytest.warns(AMWWarning, match="These methods failed"):
        table = compared(frame.assign(a=frame.x0 > 0), methods=OURS)
    assert table.estimate.dropna().index.tolist() == ["regression"]
    assert "Complete separation" in table.error["AMW"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["PSM"]}, "Each of the methods must be one of"),
        ({"clip": 0.5}, "clip must lie"),
        ({"estimators": [LinearDML()]}, "estimators must be a dict"),
        ({"outcome_covariates": ["x9"]}, "'x9' is not a column"),
    ],
)
def test_bad_arguments_fail_the_whole_call(frame, options, message):
    with pytest.raises(ValueError, match=message):
        compared(frame, **options)
