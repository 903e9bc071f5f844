"""The recipes' own functions, on many data sets: their intervals must be the right ones."""

import ast

import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg

from dowhy_amw import estimate_amw
from tests.test_docs import ROOT, blocks

pytestmark = [pytest.mark.manual, pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")]


@pytest.fixture(scope="module")
def recipe():
    tree, names = ast.parse("\n".join(blocks(ROOT / "docs" / "recipes.md"))), {}
    tree.body = [
        own for own in tree.body if isinstance(own, ast.FunctionDef | ast.Import | ast.ImportFrom)
    ]
    exec(compile(tree, "recipes.md", "exec"), names)
    return names


def check(found, truth, least_coverage):
    estimate, low, high = np.transpose(found)[:3]
    assert np.mean((low < truth) & (truth < high)) >= least_coverage
    assert abs(np.mean(estimate - truth)) < 3 * np.std(estimate) / np.sqrt(len(estimate))
    return np.mean(high - low) / 3.92 / np.std(estimate - truth)


def generators(count):
    return map(np.random.default_rng, range(count))


def test_the_hazard_ratio(recipe):
    found = [recipe["with_interval"](recipe["cohort"](rng, 500), 25) for rng in generators(40)]
    assert check(found, 0.6, 0.85) == pytest.approx(1, abs=0.3)
    # With a constant covariate each arm's weights are even, and with equal arms they are all alike.
    rows = recipe["cohort"](np.random.default_rng(0), 400).assign(x=1.0).groupby("a").head(150)
    expected = np.exp(PHReg(rows.time, rows[["a"]], rows.died).fit().params[0])
    assert recipe["hazard_ratio"](rows) == pytest.approx(expected, rel=1e-4)


def test_the_landmark(recipe):
    found = [recipe["from_landmark"](recipe["by_age"](rng, 2000), 60) for rng in generators(100)]
    assert check(found, 0.0, 0.9) == pytest.approx(1, abs=0.2)


def test_the_rate_ratio(recipe):
    found = [recipe["rate_ratio"](recipe["admissions"](rng, 1000)) for rng in generators(150)]
    assert check(found, 0.7, 0.9) == pytest.approx(1, abs=0.2)


def test_the_effect_in_another_population(recipe):
    population, found = recipe["population"], []
    for rng in generators(30):
        study, elsewhere = population(rng, 800, 0), population(rng, 1000, 0.5)[["x", "z"]]
        found.append(np.array(recipe["carried_over"](study, elsewhere)) - elsewhere.x.mean())
    assert check(found, 1.0, 0.85) == pytest.approx(1, abs=0.4)


def test_an_amount_before_and_after(recipe):
    samples = [recipe["customers"](rng, 1000) for rng in generators(30)]
    found = [recipe["given_the_earlier_value"](rows) for rows in samples]
    assert check(found, 5.0, 0.85) == pytest.approx(1, abs=0.4)
    # The treated were picked for a high earlier value, so their change understates the effect.
    changes = [
        (rows.after - rows.before).groupby(rows.card).mean().diff()[True] for rows in samples
    ]
    assert np.mean(changes) < 5 - 3 * np.std(changes) / np.sqrt(30)


def test_the_difference_in_differences(recipe):
    found = [recipe["difference_in_differences"](recipe["firms"](r, 800)) for r in generators(40)]
    assert check(found, 2.0, 0.85) == pytest.approx(1, abs=0.3)
    rows = recipe["firms"](np.random.default_rng(0), 8000)
    lagged = estimate_amw(rows, "grant", "after", ["staff", "before"], target="att", k="rule")
    assert lagged.estimate > 2.2
