"""A learnt rule for whom to treat."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from dowhy_amw.diagnostics.plots.gains import gain_plot
from dowhy_amw.diagnostics.text.labelled import Summary
from dowhy_amw.diagnostics.text.rule import leaf_table
from dowhy_amw.diagnostics.text.targeting import targeting_lines, verdict
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.labels import AS_NAMED
from dowhy_amw.report.added import Addable
from dowhy_amw.targeting.learnt import Leaf, LearntRule
from dowhy_amw.targeting.sql import case_expression

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Targeting(Addable):
    """A rule for whom to treat, and its value. Get one from a result's ``targeting``.

    Print it for both in words. It pickles, for the same version of this package only. The pickle
    of a tree or of a priority has the figures, and the index of the study's rows with their
    decisions. That of any other rule **holds the study's data**, which its models need, and so
    does that of a rule that treats some rows at random, if the covariates were a formula.
    """

    def __init__(self, learnt: LearntRule) -> None:
        self._learnt = learnt

    def predict(self, data: Any = None, errors: str = "raise") -> pd.Series:
        """Return whom to treat, by the rule that was learnt from all rows.

        The cutoff is fixed, so it meets the budget only in rows like the target's. Rows that tie
        at it are chosen by a draw that depends on the seed and their covariates. If many of the
        study's rows have the very same covariates, it depends on the index too.

        It warns if a column's values are far from the study's, as after a change of units.

        Parameters
        ----------
        data : DataFrame, optional
            New rows, of any library that narwhals reads. The default is the study's own.
        errors : {"raise", "coerce"}, default "raise"
            With "coerce", a row gets a missing value if a column that the rule needs has a new
            label, a gap where the study had none, or an infinite value. A warning counts those.

        Returns
        -------
        Series
            On the rows' index. It holds True or False, or with several arms their labels.
        """
        return self._learnt.predict(data, errors)

    def leaves(self) -> pd.DataFrame:
        """Return a tree's leaves.

        Returns
        -------
        DataFrame
            Columns ``conditions`` (in words), ``arm`` (the value of the treatment that it gives)
            and ``share`` (of the target). A leaf that is divided at random has a row for each part.
        """
        return leaf_table(self._learnt, self._leaves("leaves"))

    def to_sql(self) -> str:
        """Return a tree as one standard SQL ``CASE`` expression.

        Returns
        -------
        str
            It gives what ``predict(errors="coerce")`` does, with 1 and 0 for True and False, and
            NULL for a missing value. Columns have their names in the study, in double quotes.
            Text that is empty or all spaces counts as missing.

        Raises
        ------
        ValueError
            If a budget divides a leaf at random, which SQL cannot repeat, or if the tree reads a
            duration or a local time.
        """
        learnt = self._learnt
        answers = learnt.arm_values if learnt.has_several_arms else [0, 1]
        return case_expression(self._leaves("to_sql"), learnt.decider.ranker.columns, answers)

    def tidy(self) -> pd.DataFrame:
        """Return the table of the result's ``policy_value``, cross-fitted.

        The rule is learnt again without each fold, and judged on that fold. So these are the
        gains of this way to learn a rule, and ``share`` may differ a little from `predict`'s.

        Returns
        -------
        DataFrame
        """
        return self._learnt.table()

    def curve(self) -> pd.DataFrame:
        """Return the gain at each budget, if all of it is spent in the order of the ranking.

        With ``depth``, it is still the ranking by predicted effect, to which the tree is fitted.

        Returns
        -------
        DataFrame
            ``share`` is the budget, from 0 to 1. ``estimate``, ``std_error``, ``conf_low`` and
            ``conf_high`` are of the gain over treating nobody, and ``random`` is the gain of
            spending as much on each arm at random. Their difference is ``over_random``, from
            ``over_random_low`` to ``over_random_high``. Each interval is for one budget.
        """
        return self._learnt.curve()

    def p_value(self) -> float:
        """Return the p-value for the hypothesis that the ranking is no better than chance.

        It is a one-sided test of the area between `curve` and the line of random allocation.

        Returns
        -------
        float
        """
        return self._learnt.p_value()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `curve` with its band, beside the line of random allocation, and mark the rule.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes
        """
        return gain_plot(self._learnt, AS_NAMED, ax)

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()

    def _summary(self) -> Summary:
        return Summary.of(verdict(self._learnt), targeting_lines(self._learnt))

    def _leaves(self, what: str) -> list[Leaf]:
        if self._learnt.leaves is None:
            raise ValueError(
                f"{what}() needs a tree, and this rule is a ranking. Learn one with "
                "targeting(depth=2), or apply this rule with predict."
            )
        return self._learnt.leaves

    def _as_rule(self, arms: Arms) -> Callable[[pd.DataFrame], pd.Series]:
        """Return the function that `policy_value` takes for some arms."""
        learnt = self._learnt
        if len(arms) > 1:
            return partial(learnt.answers, errors="raise", by_arm=learnt.arm_values)
        if learnt.has_several_arms:
            raise ValueError(
                "This rule chooses between several arms, and the result is of one. Judge it with "
                "the results for a list as treatment_value."
            )
        return self.predict

    def _for_report(self) -> list[LearntRule]:
        return [self._learnt]
