"""Reading further rows in the way that a study's own were read."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Ints
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.encoding.encoder import (
    Encoder,
    read_columns,
    usual_values,
    with_terms,
    with_usual,
)
from dowhy_amw.inputs.encoding.formula import variables_of
from dowhy_amw.inputs.encoding.terms import Term
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.study import Study
from dowhy_amw.inputs.values.columns import list_values, read_labels


class NewRows:
    """One model's encoding of its covariates.

    Parameters
    ----------
    study : Study
    design : Design
        The study's design for that model.
    options : Options

    Attributes
    ----------
    variables : list
        The columns that it reads.
    """

    def __init__(self, study: Study, design: Design, options: Options) -> None:
        self._names, self.variables = list(design.names), variables_of(design.names)
        frame = study.further(self.variables, "covariate")
        columns = read_columns(frame, self.variables, options.keeps_gaps, "covariate")
        self._encoder = Encoder(columns)
        self._usual = usual_values(columns) if options.missing == "pass" else {}
        self._fitted = None
        if any(isinstance(name, Term) for name in self._names):
            self._fitted = design, self._encoder.design(columns, len(frame), keep_raw=True).raw

    def design(self, frame: pd.DataFrame) -> Design:
        """Return the encoded rows."""
        columns = with_usual(read_columns(frame, self.variables, True, "covariate"), self._usual)
        plain = self._encoder.design(columns, len(frame), keep_raw=self._fitted is not None)
        if self._fitted is None:
            return plain
        # Beside the study's rows a factor keeps its labels, and any other change shows.
        (fitted, raw), size = self._fitted, self._fitted[0].num_rows
        both = pd.concat([raw, plain.raw], ignore_index=True)
        made, blocks = with_terms(replace(plain, raw=both), self._names, False).blocks, []
        for block, was in zip(made, fitted.blocks, strict=True):
            part = "values" if block.codes is None else "codes"
            if len(values := getattr(block, part)) > len(frame):
                if block.labels != was.labels or not np.allclose(values[:size], getattr(was, part)):
                    raise ValueError(
                        f"The term {block.source!r} depends on which rows there are, or the new "
                        "rows have a label that was not fitted. List its columns as plain "
                        "covariates, which the flexible models bend by themselves."
                    )
                block = replace(block, **{part: values[size:]})
            blocks.append(block)
        return Design(len(frame), tuple(blocks))


def strata_of(study: Study, frame: pd.DataFrame, names: tuple[Hashable, ...]) -> Ints:
    """Return the study's number for each new row's exact stratum."""
    assert study.stratum is not None
    known, wanted = (
        pd.MultiIndex.from_arrays([read_labels(own, name, "exact column") for name in names])
        for own in (study.further(list(names), "exact column"), frame)
    )
    first = np.unique(study.stratum, return_index=True)[1]
    if ((found := known[first].get_indexer(wanted)) < 0).any():
        raise ValueError(
            f"The exact columns {list_values(names)} have values that were not fitted: "
            f"{list_values(wanted[found < 0].unique())}. Leave those rows out."
        )
    return np.asarray(found)
