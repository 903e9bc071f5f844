"""The result that every door returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from dowhy_amw.core.sample import TREATED
from dowhy_amw.diagnostics import plots
from dowhy_amw.diagnostics.balance import balance_table
from dowhy_amw.diagnostics.overlap import overlap_table
from dowhy_amw.diagnostics.risks import Ratio, ratio, risk_table
from dowhy_amw.diagnostics.sensitivity import Sensitivity, analyse_sensitivity
from dowhy_amw.diagnostics.summary import summarise
from dowhy_amw.estimation.analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class AMWResult:
    """An AMW estimate. It is immutable, and keeps its own copy of the data.

    Get one from `estimate_amw`, as ``estimate.result`` in DoWhy, or as ``learner.result_`` in
    EconML. Inference runs once, when a standard error, interval or p-value is first asked for.
    A result pickles, for use with the same version of this package only.
    """

    _analysis: Analysis

    @property
    def estimate(self) -> float:
        """The estimated effect, in the outcome's units."""
        return self._analysis.fit.estimate

    @property
    def k(self) -> int:
        """The number of matches per row."""
        return self._analysis.fit.k

    @property
    def target(self) -> str:
        """The population: ``"ate"``, ``"att"``, ``"atc"`` or ``"subgroup"``."""
        return self._analysis.fit.target

    @property
    def random_state(self) -> int:
        """The seed that reproduces this result, also when none was given."""
        return self._analysis.fit.options.random_state

    @property
    def weights(self) -> pd.Series:
        """Each row's weight: M/K, plus one in the target population; zero outside a subgroup."""
        analysis = self._analysis
        inside = 1.0 if analysis.fit.subgroup is None else analysis.fit.subgroup
        return pd.Series(analysis.fit.terms.weights * inside, self._index(), name="weight")

    @property
    def propensity(self) -> pd.Series:
        """Each row's fitted probability of treatment."""
        return pd.Series(
            self._analysis.fit.matched.scores.probabilities()[TREATED],
            self._index(),
            name="propensity",
        )

    @property
    def k_selection(self) -> pd.DataFrame | None:
        """Columns ``k``, ``variance``, ``squared_bias`` and ``mse``; None unless ``k="cv"``."""
        selection = self._analysis.fit.selection
        if selection is None:
            return None
        return pd.DataFrame(
            {
                "k": selection.candidates,
                "variance": selection.variance[0],
                "squared_bias": selection.squared_bias[0],
                "mse": selection.mse[0],
            }
        )

    def std_error(self) -> float:
        """Return the standard error.

        Returns
        -------
        float
        """
        return float(self._analysis.inference.uncertainty().std_error())

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """Return the bootstrap percentile interval, or with analytic inference Student's.

        Parameters
        ----------
        level : float, optional
            Between 0 and 1. The default is the option ``confidence_level``.

        Returns
        -------
        lower, upper : float
        """
        return self._analysis.inference.interval(level)

    def p_value(self) -> float:
        """Return the two-sided p-value for no effect.

        Returns
        -------
        float
            At most ``1 - level`` exactly when ``conf_int(level)`` leaves out zero. From the
            bootstrap it is never below ``2 / (num_simulations + 1)``.
        """
        return float(self._analysis.inference.uncertainty().p_value())

    def tidy(self) -> pd.DataFrame:
        """Return the result as a frame of one row.

        Returns
        -------
        DataFrame
            Columns ``target``, ``estimate``, ``std_error``, ``conf_low``, ``conf_high``,
            ``p_value``, ``confidence_level``, ``k``, ``num_simulations`` (zero with analytic
            inference), ``num_redrawn`` (draws that could not be fitted and were replaced),
            ``num_rows`` and ``num_dropped`` (incomplete rows).
        """
        options = self._analysis.fit.options
        low, high = self.conf_int()
        row = {
            "target": self.target,
            "estimate": self.estimate,
            "std_error": self.std_error(),
            "conf_low": low,
            "conf_high": high,
            "p_value": self.p_value(),
            "confidence_level": options.confidence_level,
            "k": self.k,
            "num_simulations": options.num_simulations if options.inference == "bootstrap" else 0,
            "num_redrawn": self._analysis.inference.num_redrawn(),
            "num_rows": len(self._analysis.fit.study.index),
            "num_dropped": self._analysis.fit.study.num_dropped,
        }
        return pd.DataFrame([row])

    def summary(self) -> str:
        """Describe the estimate, its uncertainty, the design, the balance and any warnings.

        Returns
        -------
        str
            Text to print, which a notebook shows as a table. Its layout may change; programs
            should read `tidy`.
        """
        return summarise(self._analysis)

    def balance(self, denominator: str = "estimand") -> pd.DataFrame:
        """Return each covariate's balance before and after matching.

        Parameters
        ----------
        denominator : {"estimand", "whole"}, default "estimand"
            The unmatched standard deviation that scales a difference. By estimand it is the
            treated's for the ATT, the controls' for the ATC, and pooled for the ATE.

        Returns
        -------
        DataFrame
            One row for each covariate or category. Columns ``mean_treated`` and ``mean_control``
            (unmatched), ``smd_before``, ``smd_after``, ``variance_ratio_before`` and
            ``variance_ratio_after``, all treated against control.
        """
        return balance_table(self._analysis, denominator)

    def overlap(self) -> pd.DataFrame:
        """Return how well each arm covers the target.

        Returns
        -------
        DataFrame
            Rows ``control`` and ``treated``. ``num_rows``, ``effective_size`` and
            ``largest_weight`` describe the arm. ``num_seekers`` target rows take matches from
            it; ``num_beyond`` of them lie outside its range of scores, and ``num_stranded`` have
            fewer than five of its rows within one unit of logit. ``median_distance`` and
            ``largest_distance`` are to a seeker's K-th nearest donor, in logits.
        """
        return overlap_table(self._analysis)

    def risks(self, level: float | None = None) -> pd.DataFrame:
        """Return the target's risk of a two-valued outcome's higher value, under each arm.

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
        return risk_table(self._analysis, level)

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
        return ratio(self._analysis, level, of_odds=False)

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
        return ratio(self._analysis, level, of_odds=True)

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
        return analyse_sensitivity(self._analysis, *scenario, benchmark, level)

    def plot_balance(self, ax: "Axes | None" = None, *, denominator: str = "estimand") -> "Axes":
        """Draw `balance` as a love plot.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            The default is a new figure, tall enough for every label.
        denominator : {"estimand", "whole"}, default "estimand"

        Returns
        -------
        Axes
        """
        return plots.love_plot(self.balance(denominator), ax)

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
        return plots.overlap_plot(self._analysis, scale, ax)

    def plot_k(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `k_selection` and the choice.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes
        """
        return plots.k_plot(self.k_selection, self.k, ax)

    def plot_sensitivity(
        self, ax: "Axes | None" = None, *, correlation: float = 1.0, benchmark: Any = None
    ) -> "Axes":
        """Draw contours of the bound on the effect, with the robustness value and benchmarks.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        correlation, benchmark
            As for `sensitivity`.

        Returns
        -------
        Axes
        """
        found = self.sensitivity(correlation=correlation, benchmark=benchmark)
        return plots.sensitivity_plot(found, ax)

    def __repr__(self) -> str:
        return f"AMWResult(target={self.target!r}, estimate={self.estimate:.6g}, k={self.k})"

    def _index(self) -> pd.Index:
        return self._analysis.fit.study.index.copy()
