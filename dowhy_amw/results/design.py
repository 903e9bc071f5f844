"""A study's design, before any outcome is looked at."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from dowhy_amw.diagnostics.text.summary import summarise_design
from dowhy_amw.report.page import of_a_design, write_report
from dowhy_amw.results.matched import Matched


@dataclass(frozen=True, eq=False, repr=False)
class StudyDesign(Matched):
    """The score and the matches of a study. Get one from `check_design`."""

    def summary(self) -> str:
        """Describe the balance, who has no counterpart, and what each target and trim would keep.

        Returns
        -------
        str
        """
        return summarise_design(self._findings)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        labels: Mapping[Hashable, str] | None = None,
        add: Any = None,
        levels: Mapping[Hashable, Mapping[Any, str]] | None = None,
    ) -> Path:
        """Write the design as one HTML file, for a protocol's appendix.

        Parameters
        ----------
        path, title, labels, add, levels
            As for `AMWResult.report`.

        Returns
        -------
        Path
        """
        return write_report([self._findings], path, title, labels, add, levels, of_a_design)

    def __repr__(self) -> str:
        return f"StudyDesign(target={self.target!r}, k={self.k})"

    def _repr_html_(self) -> str:
        return summarise_design(self._findings)._repr_html_()
