"""A learnt rule for whom to treat."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from dowhy_amw.diagnostics.plots.gains import gain_plot
from dowhy_amw.diagnostics.text.labelled import Summary
from dowhy_amw.diagnostics.text.targeting import targeting_lines, verdict
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.report.added import Addable
from dowhy_amw.targeting.learnt import LearntRule

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Targeting(Addable):
    """A rule for whom to treat, and its value. Get one from `AMWResult.targeting`.

    Print it for both in words.
    """

    def __init__(self, findings: Findings, learnt: LearntRule) -> None:
        self._findings = findings
        self._learnt = learnt

    def predict(self, data: Any = None) -> pd.Series:
        """Return whom to treat, by the rule that was learnt from all rows.

        The cutoff is fixed, so it meets the budget only in rows like the target's. Rows that tie
        at it are chosen by a lot that depends on the seed and their covariates. If many of the
        study's rows have the very same covariates, it depends on the index too.

        Parameters
        ----------
        data : DataFrame, optional
            New rows, of any library that narwhals reads. The default is the study's own.

        Returns
        -------
        Series of bool
            On the rows' index.
        """
        return self._learnt.predict(data)

    def tidy(self) -> pd.DataFrame:
        """Return the table of `AMWResult.policy_value`, cross-fitted.

        The rule is learnt again without each fold, and judged on that fold. So these are the
        gains of this way to learn a rule, and ``share`` may differ a little from `predict`'s.

        Returns
        -------
        DataFrame
        """
        return self._learnt.table(self._findings.level())

    def curve(self) -> pd.DataFrame:
        """Return the gain at each budget, if all of it is spent in the order of the ranking.

        With ``depth``, it is still the ranking by predicted effect, to which the tree is fitted.

        Returns
        -------
        DataFrame
            ``share`` is the budget, from 0 to 1. ``estimate``, ``std_error``, ``conf_low`` and
            ``conf_high`` are of the gain over treating nobody, and ``random`` is the gain of a lot
            with the same budget. Their difference is ``over_random``, from ``over_random_low`` to
            ``over_random_high``. The intervals hold for one budget at a time.
        """
        return self._learnt.curve(self._findings.level())

    def p_value(self) -> float:
        """Return the p-value for the hypothesis that the ranking is no better than chance.

        It is a one-sided test of the area between `curve` and the line of the lot.

        Returns
        -------
        float
        """
        return self._learnt.p_value()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `curve` with its band, beside the line of the lot, and mark the rule.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes
        """
        return gain_plot(self._learnt, self._findings, ax)

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()

    def _summary(self) -> Summary:
        title = verdict(self._learnt, self._findings.level())
        return Summary.of(title, targeting_lines(self._learnt, self._findings))

    def _for_report(self) -> list[LearntRule]:
        return [self._learnt]
