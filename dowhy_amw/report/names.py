"""Reading the names that a report should show."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.encoding.design import Block
from dowhy_amw.inputs.study import Study
from dowhy_amw.inputs.values.columns import require_column
from dowhy_amw.labels import Labels


def read_labels_for(given: Any, levels: Any, findings: Sequence[Findings]) -> Labels:
    """Check the user's names, and extend them to the terms and encoded columns of each result."""
    given = given or {}
    if not isinstance(given, Mapping):
        raise ValueError('labels must be a dict, such as {"re78": "earnings in dollars"}.')
    studies = [fit.study for of_outcome in findings for fit in of_outcome.fits]
    columns = [name for study in studies for name in study.source.columns]
    listed = [
        name for study in studies for name in (*study.listed.covariates, *study.listed.labels)
    ]
    known = dict.fromkeys([*columns, *listed])
    if unknown := [name for name in given if name not in known]:
        raise ValueError(
            f"labels names {list_values(unknown)}. The columns are {list_values(known)}."
        )
    shown = {name: str(label) for name, label in given.items()}
    levels = _read_levels(levels, studies)
    indicators = [name for name in levels if _values_of(name, studies).dropna().isin([0, 1]).all()]
    named = Labels(shown, levels, between=": ", indicators=indicators)
    covariates = named.of_each(studies[0].listed.covariates)
    if twice := [label for label in named.shown.values() if covariates.count(label) > 1]:
        raise ValueError(f"labels gives two covariates the name {twice[0]!r}. Tell them apart.")

    derived: dict[Hashable, str] = {}
    for study in studies:
        for design in filter(None, (study.listed, study.censoring_design)):
            for block in design.blocks:
                derived |= _of_block(block, named)
    return replace(named, shown={**derived, **named.shown})


def _read_levels(levels: Any, studies: Sequence[Study]) -> dict[Hashable, dict[Any, str]]:
    levels = {} if levels is None else levels
    if not isinstance(levels, Mapping) or not all(isinstance(v, Mapping) for v in levels.values()):
        raise ValueError('levels must be a dict of dicts, such as {"sex": {0: "men", 1: "women"}}.')
    for column, names in levels.items():
        present = dict.fromkeys(_values_of(column, studies))
        if not any(value in present for value in names):
            raise ValueError(
                f"levels names the values {list_values(names)} of {column!r}, which has "
                f"{list_values(present)}. Give them as they are in the data."
            )
    return {
        column: {value: str(name) for value, name in names.items()}
        for column, names in levels.items()
    }


def _values_of(column: Hashable, studies: Sequence[Study]) -> pd.Series:
    """Return the values that a column has in any of the data."""
    sources = [study.source for study in studies if column in study.source.columns]
    require_column((sources or [studies[0].source])[0].columns, column, "key of levels")
    by_source = (source.frame({column: "column"})[column].unique() for source in sources)
    return pd.Series([value for values in by_source for value in values], dtype=object)


def _of_block(block: Block, named: Labels) -> dict[Hashable, str]:
    source = str(block.source)
    if block.variables and block.source not in named.shown:
        return {text: _in_term(text, named) for text in (source, *block.labels)}
    shown = str(named.of(block.source))
    if block.codes is None:
        return {label: label.replace(source, shown, 1) for label in block.labels}
    # A factor's columns carry its values as text.
    names = {str(value): name for value, name in named.levels.get(block.source, {}).items()}
    values = {label: label.removeprefix(f"{source} = ") for label in block.labels}
    return {
        label: f"{shown}{named.between}{names.get(text, text)}" for label, text in values.items()
    }


def _in_term(text: str, named: Labels) -> str:
    """Rename the variables in a formula's term, and not its functions."""
    return str(re.sub(r"(?<![\w.])\w+(?![\w(.])", lambda match: named.of(match[0]), text))
