"""Findings under the names that a reader should see. Everything that words them then follows."""

import copy
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.design import Block, Design
from dowhy_amw.inputs.values.columns import list_values

_NAMING = ("cluster", "sample_weight", "event", "propensity_score")


class Labels:
    """What to show for some columns, or for single rows of the balance table."""

    def __init__(self, given: Any, findings: Sequence[Findings]) -> None:
        if not isinstance(given := given or {}, Mapping):
            raise ValueError('labels must be a dict, such as {"re78": "earnings in dollars"}.')
        studies = [own.fit.study for each in findings for own in each.analyses]
        listed = [name for own in studies for name in (*own.listed.covariates, *own.listed.labels)]
        known = dict.fromkeys([*studies[0].source.columns, *listed])
        if unknown := [name for name in given if name not in known]:
            raise ValueError(
                f"labels names {list_values(unknown)}. The columns are {list_values(known)}."
            )
        self._given: dict[Hashable, str] = {name: str(label) for name, label in given.items()}
        shown = [self.of(name) for name in studies[0].listed.covariates]
        if twice := [name for name in self._given.values() if shown.count(name) > 1]:
            raise ValueError(f"labels gives two covariates the name {twice[0]!r}. Tell them apart.")

    def of(self, name: Any) -> Any:
        """Return what to show for a column."""
        return self._given.get(name, name)

    def in_message(self, message: str) -> str:
        """Return a warning with the columns that it quotes renamed."""
        quoted = {
            repr(name): repr(label) for name, label in self._given.items() if isinstance(name, str)
        }
        quoted |= {
            f" {name} {word} ": f" {label} {word} "
            for name, label in self._given.items()
            for word in ("over", "at most", "=")
        }
        pattern = "|".join(map(re.escape, quoted))
        return re.sub(pattern, lambda found: quoted[found[0]], message) if quoted else message

    def findings(self, findings: Findings) -> Findings:
        """Return a view of some findings that shares all that they have computed."""
        return (
            replace(findings, analyses=[self.analysis(own) for own in findings.analyses])
            if self._given
            else findings
        )

    def analysis(self, analysis: Analysis) -> Analysis:
        """Return such a view of one analysis."""
        view = copy.copy(analysis)
        view.inference = analysis.inference.showing(self.fit(analysis.fit))
        return view

    def fit(self, fit: Fit) -> Fit:
        """Return a fit under the new names."""
        study, options = fit.study, fit.options
        names = ("score_design", "outcome_design", "censoring_design", "listed")
        designs: dict[str, Any] = {
            name: self._design(own) for name in names if (own := getattr(study, name))
        }
        study = replace(
            study,
            treatment=replace(study.treatment, name=self.of(study.treatment.name)),
            outcome=replace(study.outcome, name=self.of(study.outcome.name)),
            **designs,
        )
        renamed = {name: self.of(getattr(options, name)) for name in _NAMING}
        options = replace(
            options, **renamed, exact=options.exact and tuple(map(self.of, options.exact))
        )
        view = copy.copy(fit)
        vars(view).update(study=study, options=options)
        return view

    def _design(self, design: Design) -> Design:
        return replace(design, blocks=tuple(map(self._block, design.blocks)))

    def _block(self, block: Block) -> Block:
        was, source = str(block.source), self.of(block.source)
        if block.variables and block.source not in self._given:
            return replace(
                block, labels=tuple(map(self._in_term, block.labels)), source=self._in_term(was)
            )
        labels = (self._given.get(own, own.replace(was, str(source), 1)) for own in block.labels)
        return replace(block, source=source, labels=tuple(labels))

    def _in_term(self, text: str) -> str:
        return str(re.sub(r"(?<![\w.])\w+(?![\w(.])", lambda found: self.of(found[0]), text))
