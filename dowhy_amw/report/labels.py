"""Reading the names that a report should show."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.encoding.design import Block
from dowhy_amw.labels import Labels


def read_labels_for(given: Any, findings: Sequence[Findings]) -> Labels:
    """Check the user's labels, and extend them to the terms and encoded columns of each."""
    given = given or {}
    if not isinstance(given, Mapping):
        raise ValueError('labels must be a dict, such as {"re78": "earnings in dollars"}.')
    studies = [fit.study for of_outcome in findings for fit in of_outcome.fits]
    listed = [
        name for study in studies for name in (*study.listed.covariates, *study.listed.labels)
    ]
    known = dict.fromkeys([*studies[0].source.columns, *listed])
    if unknown := [name for name in given if name not in known]:
        raise ValueError(
            f"labels names {list_values(unknown)}. The columns are {list_values(known)}."
        )
    named = Labels({name: str(label) for name, label in given.items()})
    covariates = named.of_each(studies[0].listed.covariates)
    if twice := [label for label in named.shown.values() if covariates.count(label) > 1]:
        raise ValueError(f"labels gives two covariates the name {twice[0]!r}. Tell them apart.")

    derived: dict[Hashable, str] = {}
    for study in studies if given else ():
        for design in filter(None, (study.listed, study.censoring_design)):
            for block in design.blocks:
                derived |= _of_block(block, named)
    return Labels({**derived, **named.shown})


def _of_block(block: Block, named: Labels) -> dict[Hashable, str]:
    source = str(block.source)
    if block.variables and block.source not in named.shown:
        return {text: _in_term(text, named) for text in (source, *block.labels)}
    shown = str(named.of(block.source))
    return {label: label.replace(source, shown, 1) for label in block.labels}


def _in_term(text: str, named: Labels) -> str:
    """Rename the variables in a formula's term, and not its functions."""
    return str(re.sub(r"(?<![\w.])\w+(?![\w(.])", lambda found: named.of(found[0]), text))
