"""Fitting a user's scikit-learn model reproducibly, on weighted rows."""

import inspect
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder

from dowhy_amw.core.arrays import Ints
from dowhy_amw.core.sample import Sample


def fitted_clone(
    estimator: Any, features: Any, sample: Sample, own: Ints, response: Any, seed: int
) -> Any:
    """Return a seeded copy, fitted on the rows of a sample at the positions ``own``.

    A row's copies go in as its weight where they can, so that they cannot straddle the folds of
    a model that tunes itself.
    """
    model, rows, mass = seeded_clone(estimator, seed), sample.rows[own], sample.mass[own]
    weights = {}
    if (mass != 1).any() and (keyword := weight_keyword(estimator)):
        weights[keyword] = mass
    else:
        rows, response = (values.repeat(sample.counts[own]) for values in (rows, response))
    with seeded_global_state(seed):
        model.fit(features.take(rows, axis=0), response, **weights)
    return model


def seeded_clone(estimator: Any, seed: int) -> Any:
    """Return an unfitted copy in which everything that had no seed has one."""
    model, seed = clone(estimator), seed % 2**31
    for part in parts(model):
        if not hasattr(part, "get_params"):
            if getattr(part, "random_state", 0) is None:
                part.random_state = seed
            continue
        params = part.get_params(deep=False)
        if params.get("random_state", 0) is None:
            part.set_params(random_state=seed)
        # Newer encoders have no seed, and shuffle with the global one unless given a splitter.
        elif (
            isinstance(part, TargetEncoder)
            and isinstance(part.cv, Integral)
            and params.get("random_state", "deprecated") == "deprecated"
            and params.get("shuffle", True)
        ):
            part.set_params(cv=KFold(part.cv, shuffle=True, random_state=seed))
    return model


@contextmanager
def seeded_global_state(seed: int) -> Iterator[None]:
    """Give a model that draws on NumPy's global generator a seeded one, and then restore it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    state = np.random.get_state(legacy=False)  # noqa: NPY002
    np.random.seed(seed % 2**31)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def parts(model: Any) -> Iterator[Any]:
    """Yield a model and every estimator or splitter in it, those in a grid to search included."""
    yield model
    for child in _children(model):
        yield from parts(child)


def weight_keyword(model: Any) -> str | None:
    """Return the argument of ``fit`` that weights the rows, or None if nothing does."""
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        keyword = weight_keyword(last)
        return None if keyword is None else f"{name}__{keyword}"
    if not hasattr(model, "fit"):
        return None
    parameters = inspect.signature(model.fit).parameters
    inner = {weight_keyword(child) for child in _predictors(model)}
    if "sample_weight" in parameters:
        return "sample_weight" if inner <= {"sample_weight"} else None
    if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()) or None in inner:
        return None
    if isinstance(wrapped := getattr(model, "estimator", None), Pipeline):
        return weight_keyword(wrapped)
    return inner.pop() if len(inner) == 1 else None


def predicts_classes(model: Any) -> bool:
    """Say whether a model is a classifier. A wrapper may not show that until it is fitted."""
    if isinstance(model, Pipeline):
        return predicts_classes(model.steps[-1][1])
    # Newer scikit-learn raises for an estimator that does not inherit from its base class.
    tagged = hasattr(model, "__sklearn_tags__") or hasattr(model, "_estimator_type")
    if tagged and is_classifier(model):
        return True
    return hasattr(model, "predict_proba") and all(map(predicts_classes, _predictors(model)))


def _predictors(model: Any) -> list[Any]:
    return [child for child in _children(model) if hasattr(type(child), "predict")]


def _children(model: Any) -> Iterator[Any]:
    if hasattr(model, "get_params"):
        yield from _found_in(model.get_params(deep=False))


def _found_in(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _found_in(item)
    elif not isinstance(value, type | str) and any(
        hasattr(value, name) for name in ("get_params", "get_n_splits")
    ):
        yield value
