import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from dowhy_amw import AMWWarning
from dowhy_amw.core.resampling import bootstrap_draw, deal, split_in_half
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.reading import read_studies
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables
from tests.helpers import X, amw, confounded


@pytest.fixture
def copied():
    """Four copies of each row, which hold no more information than one."""
    frame = confounded(300)
    return pd.concat([frame.assign(site=frame.index.map("s{}".format))] * 4, ignore_index=True)


@pytest.mark.parametrize("inference", ["bootstrap", "analytic"])
@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
def test_copies_of_a_row_add_no_precision(door, copied, inference):
    single = amw(copied[:300], k=8, inference=inference)
    by_site = door(copied, k=32, cluster="site", inference=inference)
    assert by_site.estimate == pytest.approx(single.estimate)
    assert by_site.std_error() == pytest.approx(single.std_error(), rel=0.1)
    with pytest.warns(AMWWarning, match="copies of the same people"):
        by_row = amw(copied, k=32, inference=inference)
    assert by_row.std_error() < 0.6 * single.std_error()


def test_draws_halves_and_folds_keep_clusters_whole(frame):
    site = np.random.default_rng(0).integers(40, size=len(frame))
    [study] = read_studies(
        Table(frame.assign(site=site)), Variables("a", ["y"], X), Options(cluster="site")
    )
    sample, rng = study.sample(study.treatment.arms(0, 1), "ate"), np.random.default_rng(1)
    parts = [deal(sample, 5, rng)]
    for resample in (bootstrap_draw(sample, rng), *split_in_half(sample, rng)):
        parts.append(np.bincount(resample.rows, resample.counts, len(frame)))
    for values in parts:
        assert len(set(values)) > 1
        assert pd.Series(values).groupby(site).nunique().max() == 1


def test_a_learner_never_predicts_a_cluster_that_it_saw(copied):
    class Forgetful(LinearRegression):
        def fit(self, features, outcome):
            self.seen_ = set(features[:, 0])
            return super().fit(features, outcome)

        def predict(self, features):
            if self.seen_ & set(features[:, 0]):
                raise ValueError("seen before")
            return super().predict(features)

    result = amw(copied, k=20, cluster="site", outcome_model=Forgetful())
    assert result.estimate == pytest.approx(2, abs=0.4)
    with pytest.raises(ValueError, match="seen before"):
        amw(copied, k=20, outcome_model=Forgetful())


def test_few_clusters_are_doubted_and_one_is_refused(door, frame):
    with pytest.warns(AMWWarning, match="'site' has only 12 clusters"):
        door(frame.assign(site=frame.index % 12), k=5, cluster="site")
    with pytest.raises(ValueError, match="lie in one cluster of 'site'"):
        door(frame.assign(site=frame.a * frame.index), k=5, cluster="site")
