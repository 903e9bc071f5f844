"""Fitting a user's scikit-learn model reproducibly, on weighted rows."""

import inspect
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from joblib import parallel_config
from sklearn import config_context, get_config
from sklearn.base import clone, is_classifier
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.utils.metadata_routing import get_routing_for_object

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.sample import Sample

# NumPy has one global generator for all threads, so they take turns with it.
_GLOBAL_STATE = threading.RLock()


@dataclass(frozen=True, eq=False)
class UserModel:
    """An unfitted estimator, and scikit-learn's settings when the analysis began.

    The settings belong to one thread, so workers and later draws would otherwise lose them.
    """

    estimator: Any
    settings: dict[str, Any]

    @contextmanager
    def in_use(self, seed: int) -> Iterator[None]:
        """Apply those settings, and seed whatever draws on NumPy's global generator."""
        with config_context(**self.settings), seeded_global_state(seed):
            yield

    def fitted(self, features: Any, sample: Sample, members: Ints, response: Any, seed: int) -> Any:
        """Return a seeded copy, fitted on the rows of a sample at the positions ``members``.

        A row's copies go in as its weight where they can, so that they cannot straddle the folds
        of a model that tunes itself.
        """
        rows, mass = sample.rows[members], sample.mass[members]
        with self.in_use(seed):
            if (mass != 1).any() and takes_weights(self.estimator):
                try:
                    return self._weighted(features.take(rows, axis=0), response, mass, seed)
                # A signature cannot show whether every part of a model will accept weights.
                except (TypeError, ValueError, KeyError):
                    if sample.weight is not None:
                        raise
            rows, response = (values.repeat(sample.counts[members]) for values in (rows, response))
            model = seeded_clone(self.estimator, seed)
            model.fit(features.take(rows, axis=0), response)
        return model

    def _weighted(self, features: Any, response: Any, weights: Floats, seed: int) -> Any:
        model, is_routed = seeded_clone(self.estimator, seed), _routes_weights(self.estimator)
        # Routing refuses weights that were not requested, and the names of a pipeline's steps.
        keyword = "sample_weight" if is_routed else str(_weight_keyword(model))
        with config_context(enable_metadata_routing=is_routed):
            model.fit(features, response, **{keyword: weights})
        return model


def seeded_clone(estimator: Any, seed: int) -> Any:
    """Return an unfitted copy in which everything that had no seed has one."""
    model = clone(estimator)
    seed = seed % 2**31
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
    # In a Dask worker, a model's own subtasks would queue behind the threads that wait here.
    is_worker = threading.current_thread() is not threading.main_thread()
    with _GLOBAL_STATE, parallel_config(backend="threading") if is_worker else nullcontext():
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


def takes_weights(model: Any) -> bool:
    """Say whether a model can be fitted on weighted rows."""
    return _weight_keyword(model) is not None or _routes_weights(model)


def _routes_weights(model: Any) -> bool:
    """Say whether metadata routing is on, and a part of the model has requested weights."""
    if not get_config()["enable_metadata_routing"]:
        return False
    try:
        router = get_routing_for_object(model)
        router.validate_metadata(method="fit", params={"sample_weight": 1})
        router.route_params(caller="fit", params={"sample_weight": 1})
    # A plain estimator routes nothing, and a part that has made no request raises.
    except (AttributeError, NotImplementedError, TypeError, ValueError):
        return False
    return True


def _weight_keyword(model: Any) -> str | None:
    """Return the argument of ``fit`` that weights the rows, or None if nothing does."""
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        keyword = _weight_keyword(last)
        return None if keyword is None else f"{name}__{keyword}"
    if not hasattr(model, "fit"):
        return None
    parameters = inspect.signature(model.fit).parameters
    inner = {_weight_keyword(child) for child in _predictors(model)}
    if "sample_weight" in parameters:
        return "sample_weight" if inner <= {"sample_weight"} else None
    if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()) or None in inner:
        return None
    if isinstance(wrapped := getattr(model, "estimator", None), Pipeline):
        return _weight_keyword(wrapped)
    # An ensemble hands the same argument to each member, and knows no step by name.
    is_ensemble = hasattr(model, "estimators") and inner != {"sample_weight"}
    return inner.pop() if len(inner) == 1 and not is_ensemble else None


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
