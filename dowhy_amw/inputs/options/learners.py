"""Checking an option that holds a model."""

from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline

FLEXIBLE = "flexible"
_BUILT_IN = (
    'For one built-in model beside a flexible one, use preset="robust" with '
    'score_adjustment="joint", and set the other model to "flexible".'
)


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
            f"themselves, or None for the preset's; got {model!r}. {_BUILT_IN}"
        )
    return model if is_flexible(model) else checked_learner(model, name, method)


def checked_learner(model: Any, name: str, method: str) -> Any:
    """Return a copy of a user's model, which must have ``method``; None stays None."""
    if model is None:
        return None
    if isinstance(model, type) or not all(hasattr(model, m) for m in ("fit", "get_params")):
        raise ValueError(
            f"{name} must be a scikit-learn estimator or pipeline, such as "
            f"HistGradientBoostingClassifier(), or None for the default; got {model!r}."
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
