import numpy as np
import pytest

from dowhy_amw import AMWLearner
from dowhy_amw.inputs.encoding import encoder
from tests.helpers import amw, confounded


@pytest.fixture
def gappy():
    frame = confounded(600)
    return frame.assign(x1=frame.x1.mask(frame.index % 5 == 0))


def test_the_tests_run_on_poisoned_buffers():
    assert np.isnan(encoder.np.empty(3)).all()


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"missing": "indicator", "k": 9},
        {"missing": "indicator", "preset": "robust"},
        {"missing": "pass", "preset": "flexible"},
        {"missing": "pass", "preset": "flexible", "model_final": "flexible"},
    ],
)
def test_complete_rows_get_the_effect_that_they_have_in_the_whole_frame(gappy, options):
    X, complete = gappy[["x0", "x1"]], gappy.x1.notna()
    learner = AMWLearner(**options, random_state=0).fit(gappy.y, gappy.a, X=X, W=gappy[["x2"]])
    assert learner.effect(X[complete]) == pytest.approx(learner.effect(X)[complete], rel=1e-5)
    assert learner.ate(X[complete]) == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize("covariates", [["x0", "x1", "x2"], "~ x0 + I(x1**2) + x1 + x2"])
def test_so_do_their_conditional_effects(gappy, covariates):
    result = amw(gappy, covariates, preset="flexible", missing="indicator")
    whole, complete = result.conditional_effects(), gappy.dropna()
    found = result.conditional_effects(complete)
    assert found.if_control.tolist() == pytest.approx(whole.if_control[complete.index], abs=1e-5)
