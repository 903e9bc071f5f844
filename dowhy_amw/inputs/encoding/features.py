"""The form in which a user's scikit-learn model wants a design."""

import re
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from dowhy_amw.core.models.scikit_learn import parts
from dowhy_amw.inputs.encoding.design import Design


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
