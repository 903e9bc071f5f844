"""Encoding effect modifiers, so that new rows get the columns that the fitted ones had."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.columns import as_floats, find_column, is_number, is_time, list_values
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.models import seeded_clone
from dowhy_amw.design import MISSING_LABEL, Design
from dowhy_amw.learners import features_for

_ROLE = "effect modifier"


class Features:
    """The way from rows of modifiers to what a final model takes.

    Parameters
    ----------
    frame : DataFrame
        The modifiers of the fitted rows, already checked as covariates.
    featurizer, model : scikit-learn transformer and regressor, or None
        Without a model, the features are an array.
    seed : int

    Attributes
    ----------
    columns : list
        The modifiers' names.
    """

    def __init__(self, frame: pd.DataFrame, featurizer: Any, model: Any, seed: int) -> None:
        self.columns, self._model = list(frame.columns), model
        self._codings = [_Coding(find_column(frame, name, _ROLE)) for name in self.columns]
        self._featurizer = None if featurizer is None else seeded_clone(featurizer, seed)
        if self._featurizer is not None:
            self._featurizer.fit(features_for(self._featurizer, self._design(frame)))

    def of(self, frame: pd.DataFrame) -> Any:
        """Return the features of some rows."""
        design = self._design(frame)
        if self._featurizer is None:
            return features_for(self._model, design)
        made = self._featurizer.transform(features_for(self._featurizer, design))
        made = made.toarray() if hasattr(made, "toarray") else made
        if self._model is None and not np.isfinite(made := np.asarray(made, np.float64)).all():
            raise ValueError("The featurizer gave missing or infinite values. Check it on X.")
        return made

    def names(self, width: int) -> list[str]:
        """Return a name for each of the ``width`` features."""
        labels = [label for coding in self._codings for label in coding.labels]
        if self._featurizer is None:
            return labels
        try:
            seen = getattr(self._featurizer, "feature_names_in_", labels)
            return list(self._featurizer.get_feature_names_out(seen))
        except (AttributeError, ValueError):
            return [f"feature {j}" for j in range(width)]

    def _design(self, frame: pd.DataFrame) -> Design:
        parts = [coding.apply(find_column(frame, coding.name, _ROLE)) for coding in self._codings]
        return Design(
            tuple(coding.name for coding in self._codings for _ in coding.labels),
            tuple(label for coding in self._codings for label in coding.labels),
            np.hstack(parts),
            frame[self.columns].reset_index(drop=True),
            (),
        )


class _Coding:
    """One modifier as numbers. The first of its labels is the reference."""

    def __init__(self, column: pd.Series) -> None:
        self.name: Hashable = column.name
        known = column.dropna()
        self._has_gaps, self._categories = len(known) < len(column), None
        self._origin = known.min() if is_time(column) else None
        if is_number(column) or is_time(column):
            self._fill, self.labels = np.median(self._numbers(known)), [str(self.name)]
        else:
            self._categories = pd.Categorical(known).remove_unused_categories().categories
            # A lone label keeps its column, which is constant.
            shown = self._categories[1:] if len(self._categories) > 1 else self._categories
            self.labels = [f"{self.name} = {label}" for label in shown]
        self.labels += [f"{self.name} {MISSING_LABEL}"] * self._has_gaps

    def apply(self, column: pd.Series) -> Floats:
        gaps = column.isna().to_numpy()
        if gaps.any() and not self._has_gaps:
            raise ValueError(
                f"The {_ROLE} {self.name!r} has missing values in {gaps.sum()} of {len(gaps)} "
                "rows, and had none in the fitted rows. Leave those rows out or fill them in."
            )
        matrix = np.zeros((len(column), len(self.labels)))
        if self._has_gaps:
            matrix[:, -1] = gaps
        known = column[~gaps]
        if self._categories is None:
            matrix[:, 0] = self._fill
            matrix[~gaps, 0] = self._numbers(known) if len(known) else []
            return matrix
        codes = self._categories.get_indexer(known.astype(object))
        if (codes < 0).any():
            raise ValueError(
                f"The {_ROLE} {self.name!r} has labels that were not fitted: "
                f"{list_values(known[codes < 0].unique())}. Use {list_values(self._categories)}."
            )
        others = np.arange(1, len(self._categories))
        matrix[~gaps, : len(others)] = codes[:, None] == others
        return matrix

    def _numbers(self, column: pd.Series) -> Floats:
        if not (is_number(column) if self._origin is None else is_time(column)):
            raise ValueError(
                f"The {_ROLE} {self.name!r} has type {column.dtype}, unlike in the fitted rows. "
                "Convert it."
            )
        if self._origin is not None:
            column = (column - self._origin).dt.total_seconds()
        return as_floats(column, _ROLE)
