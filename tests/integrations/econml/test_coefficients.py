import numpy as np
import pytest
from econml.dr import LinearDRLearner
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.preprocessing import PolynomialFeatures

from dowhy_amw import AMWLearner, AMWWarning
from tests.helpers import X, confounded, with_modifiers

MODIFIERS = ["flag", "z"]


def fit(learner, **arguments):
    data = with_modifiers(1500)
    return learner.fit(data.y, data.a, X=data[MODIFIERS], W=data[X], **arguments)


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_they_are_shaped_and_sized_as_in_linear_dr_learner(inference):
    ours = fit(AMWLearner(k=20, num_simulations=60, random_state=0), inference=inference)
    models = {"model_propensity": LogisticRegression(), "model_regression": LinearRegression()}
    theirs = fit(LinearDRLearner(**models, random_state=0))
    for name in ("coef_", "intercept_", "coef__interval", "intercept__interval"):
        found, expected = (getattr(learner, name)(T=1) for learner in (ours, theirs))
        assert np.shape(found) == np.shape(expected)
        assert_allclose(found, expected, atol=0.3)
    for name in ("coef__inference", "intercept__inference"):
        found, expected = (getattr(own, name)(1).summary_frame() for own in (ours, theirs))
        assert found.index.equals(expected.index)
        assert found.columns.equals(expected.columns)
    assert_allclose(np.transpose(ours.coef__interval(1)), ours.coefficients().iloc[1:, 2:4])
    with pytest.raises(ValueError, match="T=0 is not the treatment"):
        ours.coef_(0)


def test_the_summary_takes_names():
    learner = fit(
        AMWLearner(k=20, featurizer=PolynomialFeatures(include_bias=False)), inference="analytic"
    )
    assert "sick age:" in learner.summary(1, feature_names=["sick", "age"])
    with pytest.raises(ValueError, match="feature_names needs 2"):
        learner.summary(feature_names=["age"])


def test_showing_a_learner_computes_nothing(resampling_runs):
    learner = fit(AMWLearner(random_state=0))
    resampling_runs.clear()
    assert "AMWLearner" in learner._repr_html_() + repr(learner)
    assert not resampling_runs


def test_an_impossible_effect_is_reported():
    frame = confounded(binary=True)
    learner = AMWLearner(k=10).fit(frame.y, frame.a, X=frame[["x0"]], W=frame[["x1", "x2"]])
    with pytest.warns(AMWWarning, match="impossible in 1 of 2 rows.*featurizer.*model_final"):
        learner.effect([[0.0], [500.0]])
