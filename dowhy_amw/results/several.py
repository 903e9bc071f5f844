"""The results for a list of outcomes."""

from collections.abc import Hashable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dowhy_amw.diagnostics.plots import general as plots
from dowhy_amw.diagnostics.text.labelled import Summary
from dowhy_amw.diagnostics.text.summary import summarise
from dowhy_amw.estimation.analysis import Analysis, simultaneous_intervals
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.report.added import Addable
from dowhy_amw.report.page import write_report
from dowhy_amw.results.single import AMWResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AMWResults(Mapping[Hashable, AMWResult], Addable):
    """A mapping from each outcome to its `AMWResult`, in the order given.

    Get one by giving `estimate_amw` a list of outcomes. They share one score, one K and one set
    of bootstrap draws.
    """

    def __init__(self, analyses: list[Analysis]) -> None:
        self._analyses = analyses
        self._results = {
            analysis.fit.study.outcome.name: AMWResult(analysis) for analysis in analyses
        }

    def __getitem__(self, outcome: Hashable) -> AMWResult:
        return self._results[outcome]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        estimates = ", ".join(f"{name!r}: {result.estimate:.6g}" for name, result in self.items())
        return f"AMWResults({{{estimates}}})"

    def _repr_html_(self) -> str:
        return "".join(result._repr_html_() for result in self.values())

    def tidy(self) -> pd.DataFrame:
        """Return one row for each outcome.

        Returns
        -------
        DataFrame
            The columns of `AMWResult.tidy`, and ``simultaneous_low`` and ``simultaneous_high``:
            intervals that hold for all the outcomes at once.
        """
        table = pd.concat([result.tidy() for result in self.values()], ignore_index=True)
        ends = simultaneous_intervals(self._analyses, table.confidence_level.iloc[0])
        return table.assign(simultaneous_low=ends[:, 0], simultaneous_high=ends[:, 1])

    def summary(self) -> str:
        """Return each outcome's `AMWResult.summary`.

        Returns
        -------
        str
        """
        return Summary.joined([summarise(analysis) for analysis in self._analyses])

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        labels: Mapping[Hashable, str] | None = None,
        add: Any = None,
        levels: Mapping[Hashable, Mapping[Any, str]] | None = None,
    ) -> Path:
        """Write one `AMWResult.report` for all the outcomes.

        Parameters
        ----------
        path, title, labels, add, levels
            As for `AMWResult.report`.

        Returns
        -------
        Path
        """
        return write_report(self._for_report(), path, title, labels, add, levels)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the effect over the outcomes, with both kinds of interval.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes
        """
        return plots.outcomes_plot(self.tidy(), ax)

    def _for_report(self) -> list[Findings]:
        return [Findings([analysis]) for analysis in self._analyses]
