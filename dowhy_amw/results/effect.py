"""What follows from an effect, on one data set or pooled over imputations."""

from collections.abc import Hashable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dowhy_amw.diagnostics.plots.survival import survival_plot
from dowhy_amw.diagnostics.sensitivity import Sensitivity, analyse_sensitivity
from dowhy_amw.diagnostics.tables.risks import Ratio, ratio, risk_table
from dowhy_amw.diagnostics.tables.survival import survival_table
from dowhy_amw.report.page import write_report
from dowhy_amw.results.groups import GroupEffects

if TYPE_CHECKING:
    from matplotlib.axes import Axes


from dowhy_amw.diagnostics.median import median_table
from dowhy_amw.results.balance import BalancePlot


class Effect(BalancePlot):
    """Groups, risks, curves, sensitivity and the report. Pooled ones follow Rubin's rules."""

    def effects_by(self, column: Any, bins: Any = 5) -> GroupEffects:
        """Return the effect in each group of a column, and a test that it is the same in all.

        The groups share this result's models and matches, and follow its target: under the ATT,
        each effect is that on the group's treated rows.

        Parameters
        ----------
        column : column name, Series or array
            Something measured before treatment. It should be among the covariates, or a function
            of them. A Series goes by its index and an array by position. To group by the predicted
            effect, use ``conditional_effects(held_out=True)``.
        bins : int or list of numbers, default 5
            A number with more values than this is cut into this many quantile bins. A list gives
            the points to cut at, and each point belongs to the group below it.

        Returns
        -------
        GroupEffects
            With ``tidy()``, ``plot()`` and ``p_value()``.
        """
        return GroupEffects(self._findings, column, bins)

    def risks(self, level: float | None = None) -> pd.DataFrame:
        """Return the target's risk of a two-valued outcome's higher value, under each arm.

        With ``event``, it is the risk of the event by the horizon: its cumulative incidence.

        Parameters
        ----------
        level : float, optional
            As for `conf_int`.

        Returns
        -------
        DataFrame
            Rows ``control`` and ``treated``; columns ``risk``, ``std_error``, ``conf_low`` and
            ``conf_high``.
        """
        return risk_table(self._findings, level)

    def risk_ratio(self, level: float | None = None) -> Ratio:
        """Return the risk under treatment over the risk under control.

        Parameters
        ----------
        level : float, optional
            As for `conf_int`.

        Returns
        -------
        named tuple of ``estimate``, ``conf_low`` and ``conf_high``
        """
        return ratio(self._findings, level, "risk")

    def odds_ratio(self, level: float | None = None) -> Ratio:
        """Return the marginal odds ratio, formed from the two risks.

        Parameters
        ----------
        level : float, optional
            As for `conf_int`.

        Returns
        -------
        named tuple of ``estimate``, ``conf_low`` and ``conf_high``
        """
        return ratio(self._findings, level, "odds")

    def mean_ratio(self, level: float | None = None) -> Ratio:
        """Return the mean outcome under treatment over that under control, as for costs or counts.

        Parameters
        ----------
        level : float, optional
            As for `conf_int`.

        Returns
        -------
        named tuple of ``estimate``, ``conf_low`` and ``conf_high``
        """
        return ratio(self._findings, level, "mean")

    def survival_curves(self, times: Any = None, level: float | None = None) -> pd.DataFrame:
        """Return the target's adjusted survival under each arm, from this result's matches.

        The estimates at single times are made to fall with time and to stay within 0 and 1.

        Parameters
        ----------
        times : list of times up to the horizon, optional
            The default is the times of the events, or 25 even steps if there are more.
        level : float, optional
            As for `conf_int`. The bands hold for one time at a time.

        Returns
        -------
        DataFrame
            Columns ``arm``, ``time``, ``survival``, ``std_error``, ``conf_low`` and ``conf_high``.
            With competing events there is also ``cumulative_incidence``, and ``survival`` is one
            less that: the chance of not having had the event of interest.
        """
        return survival_table(self._findings, times, level)

    def plot_survival(
        self, ax: "Axes | None" = None, *, times: Any = None, level: float | None = None
    ) -> "Axes":
        """Draw `survival_curves`, or the cumulative incidence, with the numbers at risk.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        times, level
            As for `survival_curves`.

        Returns
        -------
        Axes
        """
        return survival_plot(self.survival_curves(times, level), self._findings, ax)

    def sensitivity(
        self,
        *,
        outcome_share: float = 0.03,
        treatment_share: float = 0.03,
        correlation: float = 1.0,
        benchmark: Any = None,
        level: float | None = None,
    ) -> Sensitivity:
        """Bound the bias from an unmeasured confounder.

        With residuals R, and the match weights as the Riesz representer W::

            bias² <= correlation² E[R²] E[W²] outcome_share treatment_share / (1 - treatment_share)

        Parameters
        ----------
        outcome_share : float, default 0.03
            The share of the outcome's residual variance that the confounder explains.
        treatment_share : float, default 0.03
            The share of the true weights' mean square that is due to it.
        correlation : float, default 1
            How closely those two parts line up. One is the worst case.
        benchmark : covariate name, list of them, or dict, optional
            Covariates to measure a confounder against, one by one. A dict maps a label to
            several that are taken together.
        level : float, optional
            As for `conf_int`.

        Returns
        -------
        Sensitivity
            With ``bounds``, ``robustness_value``, ``e_value`` and ``benchmarks``, among others.
        """
        scenario = outcome_share, treatment_share, correlation
        return analyse_sensitivity(self._findings, *scenario, benchmark, level)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        labels: Mapping[Hashable, str] | None = None,
        add: Any = None,
    ) -> Path:
        """Write the analysis as one HTML file, which a co-author can open or print.

        It has the answer, the warnings, the rows used, Table 1, balance, overlap, the models' fit,
        any risks or curves, sensitivity, and a paragraph for a paper's methods. It needs no other
        file, and holds no row of the data.

        Parameters
        ----------
        path : str or path
            A file that exists is replaced.
        title : str, optional
        labels : dict, optional
            What the reader should see for each column, with its unit, such as
            ``{"re78": "earnings in 1978 (dollars)"}``. It is used in text, tables and plots.
        add : list, optional
            Further findings: `effects_by`, `heterogeneity`, a table from `compare`, DoWhy's
            refutations, or a matplotlib figure.

        Returns
        -------
        Path
        """
        return write_report([self._findings], path, title, labels, add)

    def median_survival(self, level: float | None = None) -> pd.DataFrame:
        """Return the time at which each arm's adjusted curve falls to a half.

        Parameters
        ----------
        level : float, optional
            As for `conf_int`.

        Returns
        -------
        DataFrame
            Rows ``control``, ``treated`` and ``difference``; columns ``estimate``, ``std_error``,
            ``conf_low``, ``conf_high`` and ``note``. What is not reached by the horizon is NaN, and
            the note says so. An arm's interval is where its bands cross a half, and ``std_error``
            follows from its width. With competing events, it is the time by which half have had
            the event of interest.
        """
        return median_table(self._findings, level)
