"""The love plot, which every kind of result has."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

from dowhy_amw.diagnostics.plots.love import love_plot
from dowhy_amw.diagnostics.tables.balance import listed_balance
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.version import SameVersionOnly

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BalancePlot(SameVersionOnly):
    """The love plot."""

    @property
    def _findings(self) -> Findings:
        raise NotImplementedError

    def plot_balance(
        self,
        ax: "Axes | None" = None,
        *,
        denominator: str = "estimand",
        order: Any = "before",
        absolute: bool = False,
        labels: Mapping[Hashable, str] | None = None,
        top: int | None = None,
    ) -> "Axes":
        """Draw `balance` as a love plot. A factor's labels stay together, and two get one row.

        If the weights were tilted to a ``balance_tolerance``, it also shows what matching left.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            The default is a new figure, tall enough for every label.
        denominator : {"estimand", "whole"}, default "estimand"
        order : {"before", "after", "given", "name"} or list of covariates, default "before"
            From the top: the worst before or after matching, as given, or alphabetically.
        absolute : bool, default False
            Drop the signs.
        labels : dict, optional
            Names to show for covariates, or for single rows of `balance`.
        top : int, optional
            Show only this many rows, the worst after matching.

        Returns
        -------
        Axes
        """
        design = self._findings.fit.study.listed
        table = listed_balance(self._findings, denominator)
        return love_plot(table, design, ax, order, absolute, labels, top)
