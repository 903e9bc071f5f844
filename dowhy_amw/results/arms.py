"""The results for a list of arms."""

from collections.abc import Hashable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dowhy_amw.diagnostics.plots.forest import contrast_plot
from dowhy_amw.diagnostics.tables.arms import contrast_table, mean_table
from dowhy_amw.diagnostics.text.arms import pair_names, summarise_arms
from dowhy_amw.diagnostics.text.labelled import Summary
from dowhy_amw.diagnostics.text.summary import at_a_glance
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.report.added import Addable
from dowhy_amw.report.arms import of_several_arms
from dowhy_amw.report.page import write_report
from dowhy_amw.results.several import AMWResults
from dowhy_amw.results.single import AMWResult
from dowhy_amw.results.targeting import Targeting
from dowhy_amw.targeting.learnt import LearntRule
from dowhy_amw.targeting.policy_value import policy_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ArmResults(Mapping[Hashable, AMWResult], Addable):
    """A mapping from each arm to the `AMWResult` of its effect against the control.

    Get one by giving `estimate_amw` a list as ``treatment_value``. The arms share one score, one
    population and one set of bootstrap draws. Each has its own K, weights and warnings.

    Each arm needs at least ten rows. ``trim="common"`` keeps the rows whose probability of every
    arm is within the range that all the arms share. ``trim="crump"`` drops those with the largest
    sum of inverse probabilities. ``covariate_selection`` keeps a covariate that any arm needs.
    After imputation, `pool` each arm by itself.
    """

    def __init__(self, analyses: list[Analysis]) -> None:
        self._arms = Arms(analyses)
        self._results = dict(zip(self._arms.values[1:], map(AMWResult, analyses), strict=True))

    def __getitem__(self, arm: Hashable) -> AMWResult:
        return self._results[arm]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        estimates = ", ".join(f"{arm!r}: {result.estimate:.6g}" for arm, result in self.items())
        return f"ArmResults({{{estimates}}}, control={self._arms.values[0]!r})"

    def _repr_html_(self) -> str:
        return Summary.joined(list(map(at_a_glance, self._for_report())))._repr_html_()

    def tidy(self) -> pd.DataFrame:
        """Return one row for each arm's effect against the control.

        Returns
        -------
        DataFrame
            The column ``arm``, those of `AMWResult.tidy`, and ``simultaneous_low`` and
            ``simultaneous_high``: intervals that hold for all of these effects at once.
        """
        table = pd.concat([result.tidy() for result in self.values()], ignore_index=True)
        table.insert(0, "arm", list(self))
        effects = self._arms.table(np.eye(len(self)))
        return table.assign(
            simultaneous_low=effects["simultaneous_low"],
            simultaneous_high=effects["simultaneous_high"],
        )

    def means(self) -> pd.DataFrame:
        """Return the target's mean outcome if everyone had the control, or each arm.

        The control's mean is the average of what the arms' analyses find for it. An arm's mean is
        that plus its effect, so the differences are exactly those of `contrasts`.

        Returns
        -------
        DataFrame
            A row for each arm, the control first. Columns ``estimate``, ``std_error``,
            ``conf_low`` and ``conf_high``.
        """
        return mean_table(self._arms)

    def contrasts(self) -> pd.DataFrame:
        """Return the difference between every two arms, the control included.

        Returns
        -------
        DataFrame
            ``estimate`` is the mean under ``arm`` less that under ``versus``. ``std_error``,
            ``conf_low``, ``conf_high`` and ``p_value`` are for one pair at a time. The intervals
            from ``simultaneous_low`` to ``simultaneous_high`` hold for all pairs at once, so use
            those for a pair that you pick after seeing the results.
        """
        return contrast_table(self._arms)

    def p_value(self) -> float:
        """Return the p-value for the hypothesis that all arms, and the control, have one mean.

        Returns
        -------
        float
        """
        return self._arms.p_value()

    def summary(self) -> str:
        """Describe the means, the contrasts and the test, and then give each arm's summary.

        Returns
        -------
        str
        """
        return summarise_arms(self._arms)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `contrasts`, with both kinds of interval.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes
        """
        return contrast_plot(self.contrasts(), pair_names(self._arms), self._for_report()[0], ax)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        labels: Mapping[Hashable, str] | None = None,
        add: Any = None,
        levels: Mapping[Hashable, Mapping[Any, str]] | None = None,
    ) -> Path:
        """Write one `AMWResult.report` for all the arms.

        Parameters
        ----------
        path, title, labels, add, levels
            As for `AMWResult.report`.

        Returns
        -------
        Path
        """
        return write_report(self._for_report(), path, title, labels, add, levels, of_several_arms)

    def conditional_effects(self, data: Any = None, *, held_out: bool = False) -> pd.DataFrame:
        """Return each row's effect of each arm against the control. It needs the flexible preset.

        Parameters
        ----------
        data, held_out
            As for `AMWResult.conditional_effects`.

        Returns
        -------
        DataFrame
            Each arm's `AMWResult.conditional_effects`, with the arm as the first level of the
            columns.
        """
        tables = [result.conditional_effects(data, held_out=held_out) for result in self.values()]
        arms = pd.Index(list(self), name="arm", tupleize_cols=False)
        columns = pd.MultiIndex.from_product([arms, tables[0].columns])
        return pd.concat(tables, axis=1).set_axis(columns, axis=1)

    def policy_value(
        self,
        rule: Any,
        cost: Any = 0,
        lower_is_better: bool = False,
        *,
        from_ranking: bool | None = None,
    ) -> pd.DataFrame:
        """Return what a given rule for whom to give what would gain. It works under any preset.

        A gain is the effect less the cost of the arm that each row is given, averaged over the
        whole target. The rule must not have been chosen on these outcomes; `targeting` learns one.

        Parameters
        ----------
        rule : column name, Series, array, callable or Targeting
            The label of an arm, or of the control, for each row. It is given as for
            `AMWResult.policy_value`.
        cost : float, column name or dict, default 0
            That of giving one row an arm in place of the control, in the outcome's units. A dict
            maps arms to numbers or columns, and an arm that it leaves out costs nothing.
        lower_is_better, from_ranking
            As for `AMWResult.policy_value`.

        Returns
        -------
        DataFrame
            The row ``rule``, one for each arm if everyone is given it, and ``random`` (the rule's
            shares, at random) are gains over giving everyone the control. ``rule - best arm`` and
            ``rule - random`` are differences. The best arm may be the control. It is chosen for
            each fold on the other folds, so where arms are close it gains less than the largest
            of their rows. The columns are those of `AMWResult.policy_value`, and ``share`` is of
            the rows that do not get the control.
        """
        rule = rule._as_rule(self._arms) if isinstance(rule, Targeting) else rule
        findings = self._for_report()[0]
        return policy_value([self._arms], findings, rule, cost, lower_is_better, from_ranking)

    def targeting(
        self,
        cost: Any = 0,
        budget: float | None = None,
        depth: int | None = None,
        lower_is_better: bool = False,
    ) -> Targeting:
        """Learn a rule for whom to give what, and what it is worth. It needs the flexible preset.

        Each row gets the arm whose predicted effect less its cost is largest, or the control if
        none is positive. Under a budget, rows move to dearer arms in order of what that adds for
        each unit of cost.

        Parameters
        ----------
        cost : float, column name or dict, default 0
            As for `policy_value`.
        budget : float, optional
            The most that may be spent, as a share of what the dearest arm would cost for everyone.
            If nothing costs, it is the share of the rows that need not get the control.
        depth : int, optional
            Learn a tree that asks at most this many questions of a row, from 1 to 6.
        lower_is_better : bool, default False
            As for `policy_value`.

        Returns
        -------
        Targeting
            Its ``predict()`` gives labels.
        """
        return Targeting(LearntRule(self._arms, cost, budget, depth, None, lower_is_better))

    def _for_report(self) -> list[Findings]:
        return [Findings([analysis]) for analysis in self._arms.analyses]


def result_of(analyses: list[Analysis]) -> AMWResult | AMWResults | ArmResults:
    """Return the result of one analysis, or of those of several outcomes or several arms."""
    if len(analyses) == 1:
        return AMWResult(analyses[0])
    return ArmResults(analyses) if analyses[0].fit.given.has_several_arms else AMWResults(analyses)
