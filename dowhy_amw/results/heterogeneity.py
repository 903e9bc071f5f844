"""Whether the effect differs between rows."""

from typing import TYPE_CHECKING

import pandas as pd

from dowhy_amw.diagnostics.plots.general import ranking_plot
from dowhy_amw.diagnostics.text.wording import heterogeneity_text
from dowhy_amw.effects.ranking import Ranking
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.report.added import Addable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Heterogeneity(Addable):
    """Whether the effect differs between rows. Get one from `AMWResult.heterogeneity`.

    Print it for the finding in words.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._findings = Findings([analysis])
        self._ranking = Ranking(analysis)

    def p_value(self) -> float:
        """Return the p-value for the hypothesis that the effect is the same for everyone.

        The test asks whether rows with a higher predicted effect have a higher effect. No row's
        prediction has seen its own outcome. For a two-valued outcome it compares risk differences.

        Returns
        -------
        float
        """
        return self._ranking.p_value

    def tidy(self) -> pd.DataFrame:
        """Return the AMW effect in groups of the target, from the lowest prediction to the highest.

        Returns
        -------
        DataFrame
            Columns ``group`` (its rank, from 1), ``predicted`` (its mean prediction), ``estimate``,
            ``std_error``, ``conf_low``, ``conf_high``, ``p_value``, ``num_treated`` and
            ``num_control``. There are five groups, or three in a small study.
        """
        return self._ranking.table.copy()

    def drivers(self) -> pd.DataFrame:
        """Return the covariates with which the predicted effect varies, the strongest first.

        Returns
        -------
        DataFrame
            Columns ``covariate`` and ``importance``, which is the standard deviation of the
            predicted effect as that covariate alone varies, in the outcome's units. It describes
            the model, and means nothing unless `p_value` is small.
        """
        return self._ranking.drivers.copy()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each group's estimated effect against its predicted one.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes
        """
        return ranking_plot(self._ranking.table, self._findings, ax)

    def __repr__(self) -> str:
        return heterogeneity_text(self.p_value(), lambda: (self._ranking.table, self.drivers()))

    def _for_report(self) -> list[Ranking]:
        return [self._ranking]
