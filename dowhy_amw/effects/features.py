"""The features of a final model, for the fitted rows and for new ones."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.models.scikit_learn import UserModel, seeded_clone
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.encoding.encoder import Encoder
from dowhy_amw.inputs.encoding.features import features_for
from dowhy_amw.inputs.options.declared import Missing, Options


class FinalFeatures:
    """The way from rows of modifiers to what a final model takes.

    Parameters
    ----------
    frame : DataFrame
        The modifiers of the fitted rows, already checked as covariates.
    featurizer, model : scikit-learn transformer and regressor, or None
        Without a model, the features are an array.
    options : Options

    Attributes
    ----------
    columns : list
        The modifiers' names.
    """

    def __init__(self, frame: pd.DataFrame, featurizer: Any, model: Any, options: Options) -> None:
        self.columns = list(frame.columns)
        self._model = model
        missing: Missing = "pass" if options.missing == "pass" else "indicator"
        self._encoder = Encoder(self.columns, missing, "effect modifier", with_reference=True)
        self._encoder.fit_transform(frame)
        self._in_use = partial(UserModel(None, options.sklearn_config).in_use, options.random_state)
        self._featurizer = None
        if featurizer is not None:
            self._featurizer = seeded_clone(featurizer, options.random_state)
            with self._in_use():
                self._featurizer.fit(features_for(self._featurizer, self.design(frame)))
        self._width = self.of(frame[:1]).shape[1]

    def design(self, frame: pd.DataFrame) -> Design:
        """Return some rows encoded, before any featurizer."""
        # A model that encodes for itself gets the gaps too.
        raw = frame[self.columns].reset_index(drop=True)
        return replace(self._encoder.transform(frame), raw=raw)

    def of(self, frame: pd.DataFrame) -> Any:
        """Return the features of some rows."""
        design = self.design(frame)
        if self._featurizer is None:
            return features_for(self._model, design)
        with self._in_use():
            made = self._featurizer.transform(features_for(self._featurizer, design))
        made = made.toarray() if hasattr(made, "toarray") else made
        if self._model is None and not np.isfinite(made := np.asarray(made, np.float64)).all():
            raise ValueError("The featurizer gave missing or infinite values. Check it on X.")
        return made

    def names(self, column_names: Any = None) -> list[str]:
        """Return a name for each feature, perhaps with new names for the modifiers."""
        labels = self._encoder.labels
        if column_names is not None:
            if len(column_names) != len(self.columns):
                raise ValueError(
                    f"feature_names needs {len(self.columns)} names, one for each column of X."
                )
            labels = self._encoder.relabelled([str(name) for name in column_names])
        if self._featurizer is None:
            return labels
        try:
            seen = list(getattr(self._featurizer, "feature_names_in_", labels))
            names = list(self._featurizer.get_feature_names_out(seen))
        except (AttributeError, ValueError):
            return [f"feature {j}" for j in range(self._width)]
        if column_names is None or seen == labels:
            return names
        # A featurizer that was fitted on names accepts no others.
        new = dict(zip(map(str, self.columns), map(str, column_names), strict=True))
        pattern = "|".join(map(re.escape, sorted(new, key=len, reverse=True)))
        return [re.sub(pattern, lambda match: new[match[0]], name) for name in names]
