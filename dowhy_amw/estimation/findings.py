"""What one analysis found, or several on imputed data sets, pooled."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.readers import Reader
from dowhy_amw.alerts.results import Pooling
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.uncertainty.estimates import Distribution, Estimates
from dowhy_amw.core.uncertainty.imputation import Rubin
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.record import Estimand, Record, estimand_of, record_of
from dowhy_amw.inputs.options.arguments import check_level
from dowhy_amw.labels import AS_NAMED, Labels


class Headline(NamedTuple):
    """Enough to say which analysis something is of, without its data."""

    estimand: Estimand
    effect: Distribution
    level: float
    alerts: list[Alert]

    @property
    def estimate(self) -> float:
        """The effect's."""
        return float(self.effect.estimate)


@dataclass(frozen=True, eq=False)
class Findings:
    """One effect, from the analysis of each imputed data set, or of the only data set.

    Attributes
    ----------
    analyses : sequence of Analysis
    pooling_alerts : sequence of Alert
        The warnings about the set of analyses as a whole.
    labels : Labels
        What the reader calls the columns.
    """

    analyses: Sequence[Analysis]
    pooling_alerts: Sequence[Alert] = ()
    labels: Labels = AS_NAMED

    @property
    def fits(self) -> list[Fit]:
        """Each analysis's fit."""
        return [analysis.fit for analysis in self.analyses]

    @property
    def fit(self) -> Fit:
        """The first, for all that they share."""
        return self.analyses[0].fit

    @property
    def records(self) -> list[Record]:
        """What was done in each."""
        return [record_of(fit, self.labels) for fit in self.fits]

    @property
    def record(self) -> Record:
        """What was done in the first."""
        return record_of(self.fit, self.labels)

    @property
    def reader(self) -> Reader:
        """Who asked for the analysis."""
        return self.analyses[0].reader

    @property
    def is_pooled(self) -> bool:
        """Whether there are several."""
        return len(self.analyses) > 1

    @property
    def estimate(self) -> float:
        """The effect."""
        return float(np.mean([fit.estimate for fit in self.fits]))

    @property
    def means(self) -> Floats:
        """The target's mean outcome under control and under treatment."""
        return np.mean([fit.means for fit in self.fits], axis=0)

    @property
    def share_extrapolated(self) -> float:
        """The share of the target that has too few rows of the other arm nearby."""
        return float(np.mean([fit.share_extrapolated for fit in self.fits]))

    @property
    def imposed_tolerance(self) -> float | None:
        """The tolerance to which any of their weights were tilted, if they were."""
        tilts = (fit.balanced for fit in self.fits)
        return next((own.tolerance for own in tilts if own is not None and own.is_tilted), None)

    def level(self, level: float | None = None) -> float:
        """Return the confidence level to use."""
        if not self.is_pooled:
            return self.analyses[0].level(level)
        return self.fit.plan.level if level is None else check_level(level)

    def pooled(self, by_analysis: Sequence[Distribution]) -> Distribution:
        """Combine what each analysis found."""
        if not self.is_pooled:
            return by_analysis[0]
        return self.rubin(by_analysis).pooled.within(by_analysis[0].limit)

    def rubin(self, by_analysis: Sequence[Estimates] = ()) -> Rubin:
        """Return the parts of Rubin's rules for that, or by default for the effect."""
        freedom = np.mean([analysis.wald.freedom for analysis in self.analyses])
        return Rubin.of(by_analysis or [analysis.effect() for analysis in self.analyses], freedom)

    def effect(self) -> Distribution:
        """Return the effect with its distribution."""
        return self.pooled([analysis.effect() for analysis in self.analyses])

    def effect_at_hand(self) -> Distribution | None:
        """Return that if it needs no new bootstrap draws."""
        return self.effect() if all(analysis.is_ready for analysis in self.analyses) else None

    def cautious(self) -> Distribution | None:
        """Return the arm-by-arm answer, if the estimate is the joint model's."""
        effects = [analysis.cautious.effect for analysis in self.analyses if analysis.cautious]
        return self.pooled(effects) if len(effects) == len(self.analyses) else None

    def headline(self) -> Headline:
        """Return the estimate and its warnings. The estimand is not yet named for a reader."""
        effect = replace(self.effect(), estimate=self.estimate)
        return Headline(estimand_of(self.fit), effect, self.level(), self.alerts())

    def alerts(self) -> list[Alert]:
        """Return the warnings. Those on one subject in several analyses are given once."""
        if not self.is_pooled:
            return self.analyses[0].alerts
        by_subject: dict[tuple[Any, ...], list[Alert]] = defaultdict(list)
        for analysis in self.analyses:
            for subject, alert in {alert.subject: alert for alert in analysis.alerts}.items():
                by_subject[subject].append(alert)
        counted = (
            Pooling.IN_SOME(count=len(alerts), total=len(self.analyses), alert=alerts[0])
            for alerts in by_subject.values()
        )
        return [*self.pooling_alerts, *counted]
