"""What one analysis found, or several on imputed data sets, pooled."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts import Doubt
from dowhy_amw.core.uncertainty.imputation import Rubin
from dowhy_amw.core.uncertainty.laws import Uncertainty, Wald
from dowhy_amw.diagnostics.tables.balance import balance_table
from dowhy_amw.diagnostics.tables.risks import Kind, Ratio, log_ratio, ratio, risk_table
from dowhy_amw.diagnostics.tables.survival import curve_times, survival_table
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.options.arguments import check_level


@dataclass(frozen=True, eq=False)
class Findings:
    """One effect, from the analysis of each imputed data set, or of the only data set.

    ``more`` holds the warnings about the set of analyses as a whole.
    """

    analyses: Sequence[Analysis]
    more: Sequence[Doubt] = ()

    @property
    def fit(self) -> Fit:
        """The first, for all that the analyses share."""
        return self.analyses[0].fit

    @property
    def is_pooled(self) -> bool:
        """Whether there are several."""
        return len(self.analyses) > 1

    @property
    def estimate(self) -> float:
        """The effect."""
        return float(np.mean([own.fit.estimate for own in self.analyses]))

    def level(self, level: float | None = None) -> float:
        """Return the confidence level to use."""
        if not self.is_pooled:
            return self.analyses[0].inference.level(level)
        return self.fit.options.confidence_level if level is None else check_level(level)

    def rubin(self) -> Rubin:
        """Return the pooled effect's parts."""
        errors = [own.inference.uncertainty().std_error() for own in self.analyses]
        return self._pooled([own.fit.estimate for own in self.analyses], errors)

    def law(self) -> Uncertainty:
        """Return the effect's sampling distribution."""
        if not self.is_pooled:
            return self.analyses[0].inference.uncertainty()
        return replace(self.rubin().law, limit=self.fit.study.outcome.largest_effect)

    def cautious(self) -> Wald | None:
        """Return the arm-by-arm answer, if the estimate is the joint model's."""
        if any(own.fit.matched.joint is None for own in self.analyses):
            return None
        laws = [own.inference.cautious[0] for own in self.analyses]
        if not self.is_pooled:
            return laws[0]
        pooled = self._pooled([own.estimate for own in laws], [own.scale for own in laws])
        return replace(pooled.law, limit=laws[0].limit)

    def at_hand(self) -> Uncertainty | None:
        """Return that if it needs no new bootstrap draws."""
        laws = [own.inference.at_hand() for own in self.analyses]
        if not self.is_pooled:
            return laws[0]
        return self.law() if all(own.inference.is_ready for own in self.analyses) else None

    def risks(self, level: float | None = None) -> pd.DataFrame:
        """Return the table that `AMWResult.risks` describes."""
        return self._table([risk_table(own, level) for own in self.analyses], "risk", level)

    def ratio(self, level: float | None, kind: Kind) -> Ratio:
        """Return a ratio of treated to control. Logarithms are pooled."""
        if not self.is_pooled:
            return ratio(self.analyses[0], level, kind)
        logs = [log_ratio(own, kind) for own in self.analyses]
        freedom = float(np.mean([own.freedom for own in logs]))
        law = Rubin.of([own.estimate for own in logs], [own.scale for own in logs], freedom).law
        return Ratio(*np.exp([law.estimate, *law.interval(self.level(level))]).tolist())

    def curves(self, times: Any, level: float | None = None) -> pd.DataFrame:
        """Return the table that `AMWResult.survival_curves` describes."""
        times = curve_times(self.fit, times)
        tables = [survival_table(own, times, level) for own in self.analyses]
        table = self._table(tables, "survival", level)
        if "cumulative_incidence" in table:
            table["cumulative_incidence"] = 1 - table.survival
        return table

    def balance(
        self, denominator: str = "estimand", columns: Any = None, by: Hashable = None
    ) -> pd.DataFrame:
        """Return the balance, and if it is an average, also the worst after matching."""
        tables = [balance_table(own.fit, denominator, columns, by) for own in self.analyses]
        if not self.is_pooled:
            return tables[0]
        levels = list(range(tables[0].index.nlevels))
        each = pd.concat(tables).groupby(level=levels, sort=False, dropna=False, observed=True)
        (low, high), table = (each.min(), each.max()), each.mean()
        table["smd_after_worst"] = high.smd_after.where(
            high.smd_after > -low.smd_after, low.smd_after
        )
        low_ratio, high_ratio = low.variance_ratio_after, high.variance_ratio_after
        table["variance_ratio_after_worst"] = high_ratio.where(
            high_ratio * low_ratio > 1, low_ratio
        )
        return table.assign(ks_after_worst=high.ks_after)

    def first_balance(self, denominator: str = "estimand") -> pd.DataFrame:
        """Return that balance in the rows that the first analysis has, in its order."""
        table = self.balance(denominator)
        return table.loc[self.fit.study.listed.labels] if self.is_pooled else table

    def warnings(self) -> list[str]:
        """Return the warnings so far. Those of one kind in several analyses are given once."""
        if not self.is_pooled:
            return [doubt.message for doubt in self.analyses[0].doubts]
        first: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for analysis in self.analyses:
            kinds = {doubt.kind: doubt.message for doubt in analysis.doubts}
            first = first | kinds | first
            counts.update(list(kinds))
        return [doubt.message for doubt in self.more] + [
            f"In {counts[kind]} of {len(self.analyses)} imputations: {message}"
            for kind, message in first.items()
        ]

    def _pooled(self, estimates: Sequence[float], errors: Sequence[float]) -> Rubin:
        freedom = np.mean([own.inference.wald().freedom for own in self.analyses])
        return Rubin.of(estimates, errors, float(freedom))

    def _table(
        self, tables: list[pd.DataFrame], column: str, level: float | None = None
    ) -> pd.DataFrame:
        """Pool a column of chances, with its standard errors and intervals, row by row."""
        table = tables[0].copy()
        if self.is_pooled:
            numbers = np.array([own[[column, "std_error"]] for own in tables]).transpose(1, 2, 0)
            laws = [self._pooled(*row).law for row in numbers]
            table[[column, "std_error", "conf_low", "conf_high"]] = [
                (law.estimate, law.scale, *np.clip(law.interval(self.level(level)), 0, 1))
                for law in laws
            ]
        return table
