"""What follows from an effect, on one data set or pooled over imputations."""

from collections.abc import Hashable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dowhy_amw.diagnostics.median import median_table
from dowhy_amw.diagnostics.plots.survival import survival_plot
from dowhy_amw.diagnostics.sensitivity import Sensitivity, analyse_sensitivity
from dowhy_amw.diagnostics.tables.risks import Ratio, ratio, risk_table
from dowhy_amw.diagnostics.tables.survival import survival_table
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.report.added import Addable
from dowhy_amw.report.page import write_report
from dowhy_amw.results.groups import GroupEffects
from dowhy_amw.results.matched import BalancePlot
from dowhy_amw.results.targeting import Targeting
from dowhy_amw.targeting.learnt import LearntRule
from dowhy_amw.targeting.policy_value import policy_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Effect(BalancePlot, Addable):
    """Groups, rules for whom to treat, risks, curves, sensitivity and the report."""

    def effects_by(
        self, column: Any, bins: Any = 5, *, from_ranking: bool | None = None
    ) -> GroupEffects:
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
        from_ranking : bool, optional
            Say True if the groups were cut from held-out predictions, so that the intervals and
            the test allow for that. By default that is assumed only if the groups are exactly
            ranges of this result's own. Printing the groups says whether it was.

        Returns
        -------
        GroupEffects
            With ``tidy()``, ``risks()``, ``plot()`` and ``p_value()``.
        """
        return GroupEffects(self._findings, column, bins, from_ranking)

    def policy_value(
        self,
        rule: Any,
        cost: Any = 0,
        lower_is_better: bool = False,
        *,
        from_ranking: bool | None = None,
    ) -> pd.DataFrame:
        """Return what a given rule for whom to treat would gain. It works under any preset.

        A gain is the effect less the cost in the rows that are treated, averaged over the whole
        target. The rule must not have been chosen on these outcomes; `targeting` learns one.

        Parameters
        ----------
        rule : column name, Series, array, callable or Targeting
            True for each row to treat. A Series goes by its index, an array by position, and a
            function takes the frame. It may use only what was measured before treatment. A function
            is also called on parts of the frame, and must keep the rows' index or their order.
        cost : float or column name, default 0
            That of treating one row, in the outcome's units. It may be given as a rule is.
        lower_is_better : bool, default False
            Count a fall in the outcome as the gain, as for death or churn.
        from_ranking : bool, optional
            As for `effects_by`.

        Returns
        -------
        DataFrame
            Rows ``rule``, ``everyone`` and ``random`` (as many as the rule treats, at random) are
            gains over treating nobody. Rows ``rule - everyone`` and ``rule - random`` are their
            differences. Columns ``share`` (of the target that is treated), ``estimate``,
            ``std_error``, ``conf_low`` and ``conf_high``.
        """
        data_sets = [Arms([analysis]) for analysis in self._findings.analyses]
        rule = rule._as_rule(data_sets[0]) if isinstance(rule, Targeting) else rule
        return policy_value(data_sets, self._findings, rule, cost, lower_is_better, from_ranking)

    def targeting(
        self,
        cost: Any = 0,
        budget: float | None = None,
        depth: int | None = None,
        priority: Any = None,
        lower_is_better: bool = False,
    ) -> Targeting:
        """Learn a rule for whom to treat, and what it is worth.

        Rows are treated in order of their predicted effect less their cost, while that is
        positive and the budget lasts. This needs the flexible preset, unless there is a
        ``priority``. Under the ATT the question is whom to go on treating, and under the ATC
        whom to start with.

        Parameters
        ----------
        cost : float or column name, default 0
            As for `policy_value`.
        budget : float, optional
            The most that may be treated, as a share of the target. If the cost varies, it is a
            share of the total cost, and rows go by their gain for each unit of cost.
        depth : int, optional
            Learn a tree that asks at most this many questions of a row, from 1 to 6.
        priority : column name, Series, array or callable, optional
            A ranking from elsewhere, such as a risk score, with the highest first. It must not
            have seen these outcomes. It spends all of any budget. Without one, it is cut where
            the gain peaks.
        lower_is_better : bool, default False
            As for `policy_value`.

        Returns
        -------
        Targeting
            With ``predict()``, ``tidy()``, ``curve()``, ``p_value()`` and ``plot()``, and for a
            tree ``leaves()`` and ``to_sql()``.
        """
        findings = self._findings
        if findings.is_pooled:
            raise ValueError(
                "targeting is not offered after pool, since each imputation would give another "
                'rule. Estimate with missing="pass" or "indicator", or judge a rule of your own '
                "with policy_value."
            )
        arms = Arms(findings.analyses)
        return Targeting(LearntRule(arms, cost, budget, depth, priority, lower_is_better))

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

        With residuals R, and the inverse weights of the score as the Riesz representer W::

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
        levels: Mapping[Hashable, Mapping[Any, str]] | None = None,
    ) -> Path:
        """Write the analysis as one HTML file, which a co-author can open or print.

        It has the answer, the warnings, the rows used, Table 1, balance, overlap, the models' fit,
        any risks or curves, sensitivity, and a paragraph for a paper's methods. It needs no other
        file, and holds no row of the data unless you add one.

        Parameters
        ----------
        path : str or path
            A file that exists is replaced.
        title : str, optional
        labels : dict, optional
            What the reader should see for each column, with its unit, such as
            ``{"re78": "earnings in 1978 (dollars)"}``. It is used in text, tables and plots. If a
            follow-up time's label ends with a unit in brackets, the horizon takes that unit.
        add : dict or list, optional
            Further findings, as ``{heading: item}`` or as a list of items. An item is
            `effects_by`, `heterogeneity`, `targeting`, `sensitivity`, a table from `compare`, one
            of DoWhy's refutations, a frame, a text, a matplotlib figure, or a list of those.
            Several `effects_by` in one list share a table and a forest plot. Other results, such
            as a negative control, go into one table beside this one, with their headings as names.
        levels : dict, optional
            Names for the values of columns, such as ``{"sex": {0: "men", 1: "women"}}``.

        Returns
        -------
        Path
        """
        return write_report([self._findings], path, title, labels, add, levels)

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

    def _for_report(self) -> list[Findings]:
        return [self._findings]
