"""Simulated data with a known effect, and short ways to call the package."""

import base64
import re
import string
from html import unescape

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from scipy.special import expit, softmax

from dowhy_amw import AMWLearner, estimate_amw
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.reading import read_studies
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables

X = ["x0", "x1", "x2"]
EFFECT = 2.0
quiet = pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")


def confounded(n=400, seed=0, binary=False):
    """The effect is 2 in every row, and the raw difference is near 4."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 3))
    a = rng.binomial(1, expit(x @ [0.8, -0.6, 0.4]))
    y = EFFECT * a + x @ [1.5, -1.0, 0.5] + rng.normal(size=n)
    if binary:
        y = rng.binomial(1, expit(y / 3))
    return pd.DataFrame(x, columns=X).assign(a=a, y=y)


def with_modifiers(n=2000, seed=0):
    """The effect is 2 + 2 * flag + z."""
    rng = np.random.default_rng([seed, 1])
    frame = confounded(n, seed).assign(flag=rng.binomial(1, 0.15, n), z=rng.normal(size=n))
    return frame.assign(y=frame.y + frame.a * (2 * frame.flag + frame.z))


def three_arms(n=900, seed=0, slope=2.0):
    """The effect of arm 1 is 1 + slope * x1, and of arm 2 is 2 - slope * x1. x0 confounds both."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 3))
    chances = softmax(x[:, :1] * [0, 0.7, -0.7] + x[:, 2:] * [0, 0.3, 0.3], axis=1)
    a = (rng.random((n, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    effects = np.column_stack([np.zeros(n), 1 + slope * x[:, 1], 2 - slope * x[:, 1]])
    y = 3 * x[:, 0] + effects[np.arange(n), a] + rng.normal(size=n)
    return pd.DataFrame(x, columns=X).assign(a=a, y=y, of_1=effects[:, 1], of_2=effects[:, 2])


def amw(frame, covariates=X, **options):
    return estimate_amw(frame, "a", "y", covariates, **{"random_state": 0, **options})


def through_dowhy(frame, covariates=X, treatment_value=1, control_value=0, **options):
    host = Host(frame, covariates, method_name="maximal-adjustment")
    arms = {"treatment_value": treatment_value, "control_value": control_value}
    return host.estimate(options, **arms).result


def through_econml(
    frame, covariates=X, cluster=None, inference="auto", sample_weight=None, **options
):
    theirs = {
        "propensity_model": "model_propensity",
        "outcome_model": "model_regression",
        "cross_fit": "cv",
    }
    arguments = {theirs.get(name, name): value for name, value in options.items()}
    columns = [*covariates, *filter(None, map(options.get, ["propensity_score", "event", "exact"]))]
    groups = None if cluster is None else frame[cluster]
    if extra := options.get("censoring_covariates"):
        columns += extra
        arguments |= {"propensity_covariates": covariates, "outcome_covariates": covariates}
    learner = AMWLearner(**{"random_state": 0, **arguments})
    W = frame[[name for name in frame.columns if name in columns]]
    weights = None if sample_weight is None else frame[sample_weight]
    arguments = {"groups": groups, "sample_weight": weights, "inference": inference}
    return learner.fit(frame.y, frame.a, W=W, **arguments).result_


DOORS = [amw, through_dowhy, through_econml]


def core_sample(frame, target="ate"):
    [study] = read_studies(Table(frame), Variables("a", ["y"], X), Options())
    return study.sample(study.treatment.arms(0, 1), target)


class Host:
    """A DoWhy model of a on y, and its estimand."""

    def __init__(self, frame, covariates=X, edges=(), **identification):
        graph = nx.DiGraph([("a", "y"), *edges, *((c, to) for c in covariates for to in "ay")])
        self.frame = frame
        self.model = CausalModel(frame, "a", "y", graph=graph)
        self.estimand = self.model.identify_effect(**identification)

    def estimate(self, params=None, method_name="backdoor.amw", **arguments):
        params = {"random_state": 0, **({"k": 5} if params is None else params)}
        return self.model.estimate_effect(
            self.estimand, method_name=method_name, method_params=params, **arguments
        )

    def refute(self, estimate, method_name, **arguments):
        arguments = {"num_simulations": 20, "random_seed": 0, **arguments}
        return self.model.refute_estimate(self.estimand, estimate, method_name, **arguments)


def allowing(*codes):
    """Marks that let a file's tests raise these warnings. Any other is still an error."""
    marks = []
    for code in codes:
        # A filter is cut at each colon, so a dot stands for one.
        # The reader's own syntax takes the place of what stands between backticks.
        template = re.sub("`.*?`", "{}", code.value).replace("\n", " ")
        pieces = (re.escape(text.rstrip()) for text, *_ in string.Formatter().parse(template))
        pattern = ".*".join(pieces).replace(":", ".")
        marks.append(pytest.mark.filterwarnings(f"ignore:{pattern}:dowhy_amw.AMWWarning"))
    return marks


def cohort(n=600):
    rng = np.random.default_rng(0)
    death, loss = rng.exponential(size=(2, n)) * [[1], [3]]
    return confounded(n).assign(y=np.minimum(death, loss), died=death < loss)


def words(path):
    """Return the page's text, with that of its plots."""
    page = path.read_text("utf-8")
    plots = [base64.b64decode(own).decode() for own in re.findall(r'base64,([^"]*)', page)]
    page = re.sub(r"<style>.*?</style>", "", page, flags=re.S)
    texts = [page, *(" ".join(re.findall(r">([^<]*)</text>", own)) for own in plots)]
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", " ".join(texts))).split())
