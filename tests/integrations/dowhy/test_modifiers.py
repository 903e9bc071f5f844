"""An effect modifier never changes what the average effect means."""

import ast
import re
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from scipy.special import expit

from dowhy_amw import AMWWarning, BiasWarning
from dowhy_amw.alerts.estimate import Interval
from dowhy_amw.checks.modifiers import modifiers_of_treatment
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.reading import read_studies
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables
from tests.helpers import Host, X, allowing, confounded, with_modifiers

ANALYTIC = {"k": "rule", "inference": "analytic"}
MEDIATORS = {
    "number": lambda a, noise: 1.5 * a + noise,
    "copy": lambda a, noise: 1.5 * a,
    "label": lambda a, noise: 1.0 * (a + noise > 0.5),
    "spread": lambda a, noise: noise * (1 + a),
    "many labels": lambda a, noise: (10 * (a + noise)).round().clip(-15, 25),
}


def mediated(kind):
    frame, noise = confounded(2000), np.random.default_rng(5).normal(size=2000)
    m = MEDIATORS[kind](frame.a, noise)
    frame = frame.assign(m=m, y=frame.y + 2 * m / m.std())
    if "label" in kind:
        frame["m"] = frame.m.map("level {:.0f}".format).str.replace("-", "minus ")
    return Host(frame, edges=[("a", "m"), ("m", "y")])


@pytest.mark.parametrize("kind", MEDIATORS)
def test_a_mediator_is_named_and_leaves_the_total_effect(kind):
    host = mediated(kind)
    total = host.estimate({"preset": "robust"}, effect_modifiers=[])
    with pytest.warns(AMWWarning, match="still related to 'm' given"):
        estimate = host.estimate({"preset": "robust"}, effect_modifiers=["m"])
    assert estimate.value == total.value
    assert "'m'" in estimate.result.summary()


def test_it_stays_out_in_a_refit_and_still_forms_groups():
    host = mediated("number")
    with pytest.warns(AMWWarning, match="still related"):
        estimate = host.estimate({"preset": "robust"}, effect_modifiers=["m"])
    assert len(estimate.conditional_estimates) == 5
    subset = host.refute(estimate, "data_subset_refuter", subset_fraction=0.03)
    assert subset.new_effect == pytest.approx(estimate.value, abs=0.6)


def test_a_true_modifier_stays_in_the_outcome_model():
    host = Host(with_modifiers(), edges=[("flag", "y"), ("z", "y")])
    assert sorted(host.estimate(ANALYTIC).result.selected_covariates) == ["flag", *X, "z"]


def test_a_modifier_that_acts_as_an_instrument_is_left_out():
    rng = np.random.default_rng(0)
    u, *noise = rng.normal(size=(4, 4000))
    m = u + noise[0] / 2
    c = m + noise[1]
    a = 1 * (rng.random(4000) < expit(1.5 * u))
    frame = pd.DataFrame({"a": a, "m": m, "c": c, "y": a + 3 * (c > 0) + noise[2]})
    host = Host(frame, [], edges=[("u", "a"), ("u", "m"), ("m", "c"), ("c", "y")])
    host.estimand.backdoor_variables["backdoor"] = ["c"]
    host.estimand.default_backdoor_id = "backdoor"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate = host.estimate(ANALYTIC)
        assert estimate.value == host.estimate(ANALYTIC, effect_modifiers=[]).value
    assert any("related to 'm'" in str(warning.message) for warning in caught)
    assert estimate.result.selected_covariates == ["c"]


def random_study(seed, size=3000):
    """Return linear equations on a random graph with a hidden cause, and the total effect."""
    rng = np.random.default_rng(seed)
    order = ["u", *rng.permutation(["a", "v0", "v1", "v2", "v3", "v4"]).tolist(), "y"]
    graph, values, effects = nx.DiGraph([("a", "y")]), {}, {}
    for position, node in enumerate(order):
        parents = [cause for cause in order[:position] if rng.random() < 0.4]
        parents = [p for p in parents if (p, node) != ("u", "y")] + ["a"] * (node == "y")
        slopes = {cause: rng.uniform(0.5, 1) * rng.choice([-1, 1]) for cause in parents}
        graph.add_edges_from((cause, node) for cause in slopes)
        mean = sum((slope * values[cause] for cause, slope in slopes.items()), np.zeros(size))
        if node == "a":
            values[node], effects[node] = 1 * (rng.random(size) < expit(mean / 2)), 1.0
        else:
            values[node] = mean + rng.normal(size=size)
            effects[node] = sum(slope * effects[cause] for cause, slope in slopes.items())
    return pd.DataFrame(values).drop(columns="u"), graph, effects["y"]


@pytest.mark.filterwarnings("ignore")
def test_on_random_graphs_with_dowhys_own_modifiers():
    errors = []
    for seed in range(40):
        frame, graph, truth = random_study(seed)
        model = CausalModel(frame, "a", "y", graph=graph)
        estimand = model.identify_effect()
        if estimand.estimands["backdoor"] is not None and model.get_effect_modifiers():
            result = model.estimate_effect(estimand, "backdoor.amw", method_params=ANALYTIC).result
            errors.append((result.estimate - truth) / result.std_error())
    assert len(errors) > 15
    assert np.abs(errors).max() < 3.5
    assert np.std(errors) < 1.4


def in_dowhy(frame, causes, method="backdoor.amw", **options):
    model = CausalModel(frame, "a", "y", common_causes=causes, effect_modifiers=["m"])
    params = {"random_state": 0, **options}
    if "Learner" in method:
        params = {"init_params": params}
    return model.estimate_effect(model.identify_effect(), method, method_params=params)


def with_a_confounding_modifier(on_treatment, on_outcome):
    rng = np.random.default_rng(0)
    w, m, noise = rng.normal(size=(3, 2000))
    a = rng.binomial(1, expit(w + on_treatment * m))
    return pd.DataFrame({"w": w, "m": m, "a": a, "y": a + w + on_outcome * m + noise})


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("backdoor.amw", {"k": 30}),
        ("backdoor.amw", {"preset": "flexible"}),
        ("backdoor.dowhy_amw.AMWLearner", {"preset": "robust"}),
    ],
)
def test_a_confounder_named_as_a_modifier_gets_both_estimates_and_the_call(method, options):
    frame = with_a_confounding_modifier(0.7, 1)
    with pytest.warns(BiasWarning, match="If it came after treatment.*if it is a conf") as caught:
        estimate = in_dowhy(frame, ["w"], method, **options)
    [message] = (str(warning.message) for warning in caught)
    causes = ast.literal_eval(re.search(r"common_causes=(\[.*?\])", message)[1])
    advised = in_dowhy(frame, causes, method, **options)
    assert (estimate.value, advised.value) == pytest.approx((1.65, 1), abs=0.15)
    quoted = [float(number) for number in re.findall(r"(\d\.\d+) with", message)]
    assert quoted == pytest.approx([estimate.value, advised.value], abs=0.005)
    assert "is still related to" in " ".join(str(estimate).split())


def test_the_warning_is_mild_where_the_two_estimates_agree():
    frame = with_a_confounding_modifier(0.3, 0)
    with pytest.warns(AMWWarning, match=r"1\.03 without .* 1\.03 with it") as caught:
        in_dowhy(frame, ["w"], preset="robust")
    assert [warning.category for warning in caught] == [AMWWarning]


@allowing(Interval.FEW_CLUSTERS)[0]
@pytest.mark.parametrize(
    ("count", "whole"), [(2, False), (4, False), (8, False), (12, False), (8, True), (12, True)]
)
def test_a_mediator_is_found_with_any_number_of_clusters(count, whole):
    rng = np.random.default_rng(count)
    x, first, second = rng.normal(size=(3, 1200))
    site = rng.integers(count, size=1200)
    a = 1 * (site % 3 == 0) if whole else rng.binomial(1, expit(x))
    frame = pd.DataFrame({"x": x, "site": site, "a": a, "m": a + first})
    frame["y"] = x + a + 3 * frame.m + second
    with pytest.warns(BiasWarning, match="still related to 'm'"):
        estimate = in_dowhy(frame, ["x"], cluster="site", **ANALYTIC)
    assert estimate.value == pytest.approx(4, abs=0.6)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.slow
def test_what_goes_with_a_few_clusters_by_chance_is_seldom_left_out(whole):
    alarms = 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        site = rng.choice(10, 600, p=rng.dirichlet(np.full(10, 8)))
        level, luck = rng.normal(size=(2, 10))[:, site]
        x, noise = rng.normal(size=(2, 600))
        a = site % 2 if whole else rng.binomial(1, expit(x + luck))
        frame = pd.DataFrame({"x": x, "site": site, "a": a, "m": level + noise, "y": noise})
        variables = Variables("a", ["y"], ["x"], ["m"])
        [study] = read_studies(Table(frame), variables, Options(cluster="site"))
        alarms += len(modifiers_of_treatment(study))
    assert alarms <= 2
