"""Whatever way DoWhy identified the effect, the set that is adjusted for is a valid one."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from scipy.special import expit

from dowhy_amw import AMWWarning

OPTIONS = {"k": 10, "inference": "analytic", "random_state": 0}


def rows_of(graph, n, rng):
    """Every edge has a slope of one, or of a half into the treatment's logit."""
    columns = {}
    for node in nx.lexicographical_topological_sort(graph):
        total = sum((columns[own] for own in graph.predecessors(node)), np.zeros(n))
        columns[node] = (
            rng.binomial(1, expit(total / 2)) if node == "a" else total + rng.normal(size=n)
        )
    return pd.DataFrame(columns)


def random_graph(rng):
    names = [f"v{j}" for j in range(7)]
    order = [*names[:3], "a", *names[3:6], "y", names[6]]
    pairs = [(u, v) for j, u in enumerate(order) for v in order[j + 1 :] if rng.random() < 0.35]
    graph = nx.DiGraph([*pairs, ("a", "y")])
    graph.add_nodes_from(order)
    return graph


def is_valid(graph, adjusted):
    """The adjustment criterion of Shpitser, VanderWeele and Robins."""
    causal = nx.descendants(graph, "a") & (nx.ancestors(graph, "y") | {"y"})
    forbidden = causal.union(*(nx.descendants(graph, node) for node in causal))
    cut = nx.restricted_view(graph, [], [("a", node) for node in causal])
    return not adjusted & forbidden and nx.is_d_separator(cut, {"a"}, {"y"}, adjusted)


def in_score(estimate):
    return set(estimate.result._analysis.fit.study.score_design.covariates)


@pytest.mark.filterwarnings("ignore")
def test_random_graphs_against_d_separation(monkeypatch):
    mended = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        graph = random_graph(rng)
        frame = rows_of(graph, 150, rng).drop(columns=["v0", "v1", "v2"][: seed % 4])
        model = CausalModel(frame, "a", "y", graph=graph)
        estimand = model.identify_effect(optimize_backdoor=True)
        if estimand.estimands["backdoor"] is None:
            continue
        estimate = model.estimate_effect(estimand, "backdoor.amw", method_params=OPTIONS)
        assert is_valid(graph, in_score(estimate))
        assert is_valid(graph, set(estimate.result.selected_covariates))
        mended += not is_valid(graph, set(estimand.get_backdoor_variables()))

        refits, made = [], type(estimate).__init__
        with monkeypatch.context() as patch:
            patch.setattr(
                type(estimate),
                "__init__",
                lambda own, *a, made=made, refits=refits: made(own, *a) or refits.append(own),
            )
            for name in ("data_subset_refuter", "random_common_cause"):
                model.refute_estimate(estimand, estimate, name, num_simulations=1)
        assert [*map(in_score, refits)] == [in_score(estimate), in_score(estimate) | {"w_random"}]
    assert mended >= 4


@pytest.mark.parametrize(
    ("edges", "truth"),
    [("uw vw ua wa wy ay", 1), ("xa xy xm am my ay", 2)],
    ids=["open", "mediator"],
)
def test_the_optimised_search_is_overruled_with_a_warning(edges, truth):
    graph = nx.DiGraph(map(tuple, edges.split()))
    model = CausalModel(rows_of(graph, 4000, np.random.default_rng(0)), "a", "y", graph=graph)
    estimand = model.identify_effect(optimize_backdoor=True)
    with pytest.warns(AMWWarning, match="optimize_backdoor=True.*general adjustment set"):
        estimate = model.estimate_effect(estimand, "backdoor.amw", method_params=OPTIONS)
    assert estimate.value == pytest.approx(truth, abs=0.15)
    assert "optimize_backdoor" in estimate.result.summary()


def test_common_causes_alone_need_no_warning(frame):
    model = CausalModel(frame, "a", "y", common_causes=["x0", "x1", "x2"])
    with warnings.catch_warnings():
        warnings.simplefilter("error", AMWWarning)
        estimand = model.identify_effect(optimize_backdoor=True)
        estimate = model.estimate_effect(estimand, "backdoor.amw", method_params=OPTIONS)
    assert in_score(estimate) == {"x0", "x1", "x2"}


@pytest.mark.filterwarnings("ignore")
def test_a_back_door_that_nothing_observed_can_close_is_refused():
    graph = nx.DiGraph(map(tuple, ["uw", "vw", "ua", "wa", "wy", "ay"]))
    frame = rows_of(graph, 200, np.random.default_rng(0)).drop(columns="w")
    model = CausalModel(frame, "a", "y", graph=graph)
    estimand = model.identify_effect(optimize_backdoor=True)
    with pytest.raises(ValueError, match="No observed variables close"):
        model.estimate_effect(estimand, "backdoor.amw", method_params=OPTIONS)
