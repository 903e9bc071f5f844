"""What a user's scikit-learn model is, and in what form it wants its features."""

import re
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from dowhy_amw.core.models.learners import parts
from dowhy_amw.inputs.encoding.design import Design

FLEXIBLE = "flexible"


def is_flexible(model: Any) -> bool:
    """Say whether an option asks for the flexible model."""
    return isinstance(model, str) and model == FLEXIBLE


def is_users(model: Any) -> bool:
    """Say whether an option holds a model of the user's own."""
    return model is not None and not is_flexible(model)


def model_name(model: Any) -> str:
    """Name the value of ``propensity_model`` or ``outcome_model``."""
    return "built-in" if model is None else model if is_flexible(model) else type(model).__name__


def checked_model(model: Any, name: str, method: str) -> Any:
    """Return the same as `checked_learner` for a first-stage model, which may be flexible."""
    if isinstance(model, str) and not is_flexible(model):
        raise ValueError(
            f'{name} must be a scikit-learn estimator or pipeline, "flexible" for models that tune '
            f"themselves, or None for the built-in model; got {model!r}."
        )
    return model if is_flexible(model) else checked_learner(model, name, method)


def checked_learner(model: Any, name: str, method: str) -> Any:
    """Return a copy of a user's model, which must have ``method``; None stays None."""
    if model is None:
        return None
    if isinstance(model, type) or not all(hasattr(model, m) for m in ("fit", "get_params")):
        raise ValueError(
            f"{name} must be a scikit-learn estimator or pipeline, such as "
            f"HistGradientBoostingClassifier(), or None for the built-in model; got {model!r}."
        )
    if not offers(model, method):
        raise ValueError(
            f"{name} needs a {method} method, and {type(model).__name__} has none. Use a model "
            "that has; for probabilities, wrap a classifier in CalibratedClassifierCV."
        )
    return clone(model)


def offers(model: Any, method: str) -> bool:
    """Say whether a model has a method, or will once it is fitted, as a stack does."""
    if hasattr(model, method):
        return True
    if isinstance(model, Pipeline):
        return offers(model.steps[-1][1], method)
    if getattr(model, "final_estimator", 0) is None:
        return hasattr(type(model), method)
    inner = getattr(model, "estimator", None)
    return hasattr(type(model), method) and inner is not None and offers(inner, method)


def encodes_for_itself(model: Any) -> bool:
    """Say whether a model has a step that picks or encodes the frame's own columns."""
    return any(
        isinstance(part, ColumnTransformer | FunctionTransformer)
        or type(part).__name__.endswith("Encoder")
        for part in parts(model)
    )


def features_for(model: Any, design: Design) -> Any:
    """Return the frame's own columns, a frame of encoded ones, or their array."""
    if not design.blocks:
        return np.zeros((design.num_rows, 1))
    if encodes_for_itself(model):
        return design.raw
    if any(isinstance(part, Pipeline) for part in parts(model)):
        return pd.DataFrame(design.matrix, columns=_names_for(model, design.labels))
    # An array, because LightGBM refuses many characters in a name.
    return np.ascontiguousarray(design.matrix)


def _names_for(model: Any, labels: list[str]) -> list[str]:
    """Return names that a pipeline accepts. LightGBM and XGBoost refuse some characters."""
    if not any(type(part).__module__.startswith(("lightgbm", "xgboost")) for part in parts(model)):
        return labels
    cleaned = (re.sub(r'[][{}<>:,"\s]', "_", label) for label in labels)
    return [
        label if new == label else f"{new}_{j}"
        for j, (label, new) in enumerate(zip(labels, cleaned, strict=True))
    ]
