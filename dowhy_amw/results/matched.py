"""What a result says of the score and the matches, with or without an outcome."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dowhy_amw.diagnostics.plots import general as plots
from dowhy_amw.diagnostics.plots.love import love_plot
from dowhy_amw.diagnostics.tables.balance import balance_table, listed_balance
from dowhy_amw.diagnostics.tables.matches import match_table, matched_rows, overlap_table
from dowhy_amw.diagnostics.tables.propensity import propensity, score_coefficients
from dowhy_amw.diagnostics.tables.table_one import table_one
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.version import SameVersionOnly

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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

        If the weights were adjusted to a ``balance_tolerance``, it also shows what matching left.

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


@dataclass(frozen=True, eq=False, repr=False)
class Matched(BalancePlot):
    """The score, the matches and the balance of one data set."""

    _analysis: Analysis

    @property
    def k(self) -> int:
        """The number of matches per row."""
        return self._analysis.fit.k

    @property
    def target(self) -> str:
        """The population, which is ``"ate"``, ``"att"``, ``"atc"`` or ``"subgroup"``."""
        return self._analysis.fit.target

    @property
    def random_state(self) -> int:
        """The seed that reproduces this result, also when none was given."""
        return self._analysis.fit.plan.runner.seed

    @property
    def weights(self) -> pd.Series:
        """Each row's weight, which is M/K, plus one in the target population.

        A ``balance_tolerance`` alters M/K. The weight is zero for a row that was trimmed or lies
        outside a subgroup. Survey weights multiply it, scaled to a mean of one.
        """
        fit = self._analysis.fit
        weights = np.zeros(len(fit.study.index))
        weights[fit.sample.rows] = fit.weights
        return pd.Series(weights, self._index(), name="weight")

    @property
    def propensity(self) -> pd.Series:
        """Each row's fitted probability of treatment. A trimmed row's is from before trimming."""
        return pd.Series(propensity(self._analysis.fit), self._index(), name="propensity")

    def matched_data(self) -> pd.DataFrame:
        """Return the rows that have a weight, for a table or a regression in another tool.

        Returns
        -------
        DataFrame
            Every column of the data, with `weights` as ``weight`` and `propensity` as
            ``propensity``. The rows keep their order and their index. After pickling, it has only
            the columns that the analysis used.

        Raises
        ------
        ValueError
            If the data have a column of either name.
        """
        return matched_rows(self._analysis.fit.study, self.weights, self.propensity)

    def balance(
        self, denominator: str = "estimand", *, columns: Any = None, by: Hashable = None
    ) -> pd.DataFrame:
        """Return each covariate's balance before and after matching.

        Parameters
        ----------
        denominator : {"estimand", "whole"}, default "estimand"
            The unmatched standard deviation that scales a difference. By estimand it is the
            treated's for the ATT, the controls' for the ATC, and pooled for the ATE.
        columns : column name, list of them or formula, optional
            Further columns of the data to check, such as ``"~ I(age**2) + sex:age"``.
        by : column name, optional
            Check within each of its groups. A number with over five values is cut into fifths.

        Returns
        -------
        DataFrame
            One row for each covariate or category. Columns ``mean_treated`` and ``mean_control``
            (unmatched), ``smd_before``, ``smd_after``, ``variance_ratio_before`` and
            ``variance_ratio_after``, all treated against control, and the weighted
            Kolmogorov-Smirnov distances ``ks_before`` and ``ks_after``. "After" is under
            `weights`, so with a ``balance_tolerance`` the means' balance was imposed, and
            ``smd_matched`` has what matching alone left. Without one it equals ``smd_after``.
            With ``by``, the index has the group first.
        """
        return balance_table(self._findings, denominator, columns, by)

    def table_one(self, columns: Any = None) -> pd.DataFrame:
        """Describe each arm before and after matching, as a paper's first table does.

        Parameters
        ----------
        columns : optional
            As for `balance`.

        Returns
        -------
        DataFrame of text
            Columns ``treated_before``, ``control_before``, ``treated_after``,
            ``control_after``, ``smd_before`` and ``smd_after``. The rows are n, the effective n,
            and each covariate's mean (sd) or n (%). A skewed one also has its median and quartiles.
            Under weights, a count is the weighted share of n.
        """
        return table_one(self._findings, columns)

    def matches(self) -> pd.DataFrame:
        """List who was matched to whom.

        Returns
        -------
        DataFrame
            ``row`` and its ``match`` are index labels. ``share`` is the part of the row's weight
            that the match takes, and ``distance`` is between their scores, on the scale of
            ``match_on``. Summed by ``match``, the shares are `weights` less a target row's own
            weight. A ``balance_tolerance`` scales all the shares of a match alike, so a row's
            need not add up to its weight. For a subgroup, the matches that lie in it are listed.

        Raises
        ------
        ValueError
            If there are over 20 million pairs.
        """
        return match_table(self._analysis.fit)

    def score_coefficients(self) -> pd.DataFrame:
        """Return the built-in score's logistic coefficients, in the columns' own units.

        Returns
        -------
        DataFrame
            Rows ``intercept`` and each column; a factor's first label is its reference. Columns
            ``estimate`` and ``note``, which marks a redundant column, given zero, and a label
            that only one arm has. With more than two levels, the index has the level first.
        """
        return score_coefficients(self._analysis.fit)

    def overlap(self) -> pd.DataFrame:
        """Return how well each arm covers the target.

        Returns
        -------
        DataFrame
            Rows ``control`` and ``treated``. ``num_rows``, ``effective_size`` and
            ``largest_weight`` describe the arm. ``num_seekers`` target rows take matches from
            it; ``num_beyond`` of them lie outside its range of scores, and ``num_stranded`` have
            fewer than five of its rows within one unit of logit. ``median_distance`` and
            ``largest_distance`` are from such a row to its furthest match, in logits.
        """
        return overlap_table(self._analysis.fit)

    def plot_overlap(self, ax: "Axes | None" = None, *, scale: str = "logit") -> "Axes":
        """Draw mirrored histograms of the arms' scores, before and after matching.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        scale : {"logit", "probability"}, default "logit"

        Returns
        -------
        Axes
        """
        return plots.overlap_plot(self._analysis.fit, scale, ax)

    def _index(self) -> pd.Index:
        return self._analysis.fit.study.index.copy()

    @property
    def _findings(self) -> Findings:
        return Findings([self._analysis])
