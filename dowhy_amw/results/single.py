"""The result that every entry point returns."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dowhy_amw.diagnostics import plots
from dowhy_amw.diagnostics.balance import balance_table
from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.diagnostics.love_plot import love_plot
from dowhy_amw.diagnostics.matches import match_table
from dowhy_amw.diagnostics.model_fit import model_fit
from dowhy_amw.diagnostics.overlap import overlap_table
from dowhy_amw.diagnostics.propensity import propensity, score_coefficients
from dowhy_amw.diagnostics.risks import Ratio, ratio, risk_table
from dowhy_amw.diagnostics.sensitivity import Sensitivity, analyse_sensitivity
from dowhy_amw.diagnostics.summary import at_a_glance, summarise
from dowhy_amw.diagnostics.survival import survival_table
from dowhy_amw.diagnostics.survival_plot import survival_plot
from dowhy_amw.diagnostics.table_one import table_one
from dowhy_amw.diagnostics.wording import interval_at_hand
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.checks.overlap import num_unmatched
from dowhy_amw.estimation.row_effects import RowEffects
from dowhy_amw.report.page import write_report
from dowhy_amw.results.groups import GroupEffects
from dowhy_amw.results.heterogeneity import Heterogeneity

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
        """Each row's weight: M/K, plus one in the target population.

        It is zero for a row that was trimmed or lies outside a subgroup. Survey weights multiply
        it, scaled to a mean of one.
        """
        fit = self._analysis.fit
        weights = np.zeros(len(fit.study.index))
        weights[fit.sample.rows] = fit.weights
        return pd.Series(weights, self._index(), name="weight")

    @property
    def propensity(self) -> pd.Series:
        """Each row's fitted probability of treatment. A trimmed row's is from before trimming."""
        return pd.Series(propensity(self._analysis.fit), self._index(), name="propensity")

    @property
    def selected_covariates(self) -> list[Hashable]:
        """The covariates in the models: those that ``covariate_selection`` kept, or else all."""
        study = self._analysis.fit.study
        return study.whole_design().covariates if study.selected is None else [*study.selected]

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
            ``num_rows`` (those fitted), ``num_dropped`` (incomplete rows), ``num_trimmed``,
            ``num_unmatched`` (rows that left the target for want of a match), ``treatment`` and
            ``outcome``.
        """
        fit, options = self._analysis.fit, self._analysis.fit.options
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
            "num_rows": len(fit.sample.rows),
            "num_dropped": fit.study.num_dropped,
            "num_trimmed": fit.num_trimmed,
            "num_unmatched": num_unmatched(fit),
            "treatment": fit.study.treatment.name,
            "outcome": fit.study.outcome.name,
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

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the analysis as one HTML file, which a co-author can open or print.

        It has the answer, the warnings, the rows used, Table 1, balance, overlap, the models' fit,
        any risks or curves, sensitivity, and a paragraph for a paper's methods. It needs no other
        file, and holds no row of the data.

        Parameters
        ----------
        path : str or path
            A file that exists is replaced.

        Returns
        -------
        Path
        """
        return write_report([Findings([self._analysis])], path)

    def effects_by(self, column: Hashable, bins: Any = 5) -> GroupEffects:
        """Return the effect in each group of a column, and a test that it is the same in all.

        The groups share this result's models and matches, and follow its target: under the ATT,
        each effect is that on the group's treated rows.

        Parameters
        ----------
        column : column name
            Something measured before treatment. It should be among the covariates.
        bins : int or list of numbers, default 5
            A number with more values than this is cut into this many quantile bins. A list gives
            the points to cut at, and each point belongs to the group below it.

        Returns
        -------
        GroupEffects
            With ``tidy()``, ``plot()`` and ``p_value()``.
        """
        return GroupEffects(self._analysis, column, bins)

    def conditional_effects(self, data: Any = None) -> pd.DataFrame:
        """Return each row's effect, as the flexible preset's joint model predicts it.

        Parameters
        ----------
        data : DataFrame, optional
            New rows with the covariates, of any library that narwhals reads. The default is the
            study's own rows.

        Returns
        -------
        DataFrame
            On the rows' index. Columns ``estimate``, ``std_error``, ``conf_low``, ``conf_high``,
            the predicted outcomes ``if_control`` and ``if_treated``, and ``extrapolated``, which
            marks the rows that an arm has no similar rows for. The intervals come from the joint
            model whatever ``inference`` is, and hold for one row at a time. They are for the mean
            effect among rows with those covariates, and not for one person's own.

        See Also
        --------
        heterogeneity : Whether the differences between rows are more than noise.
        """
        return RowEffects(self._analysis, "conditional_effects()").table(data)

    def heterogeneity(self) -> Heterogeneity:
        """Test whether the effect differs between rows. It needs the flexible preset.

        The outcome's models are fitted five more times, each without a fifth of the rows.

        Returns
        -------
        Heterogeneity
            With ``p_value()``, ``tidy()``, ``plot()`` and ``drivers()``.
        """
        return Heterogeneity(self._analysis)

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
            Kolmogorov-Smirnov distances ``ks_before`` and ``ks_after``. With ``by``, the index
            has the group first.
        """
        return balance_table(self._analysis.fit, denominator, columns, by)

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
            and each covariate's mean (sd) or n (%). Under weights, a count is the weighted share
            of n.
        """
        return table_one([self._analysis.fit], columns)

    def matches(self) -> pd.DataFrame:
        """List who was matched to whom.

        Returns
        -------
        DataFrame
            ``row`` and its ``match`` are index labels. ``share`` is the part of the row's weight
            that the match takes, and ``distance`` is between their scores, on the scale of
            ``match_on``. Summed by ``match``, the shares are `weights` less a target row's own
            weight. For a subgroup, the matches that lie in it are listed.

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

    def model_fit(self) -> pd.DataFrame:
        """Return how well each model predicts rows that it has not seen.

        A model that was not cross-fitted is fitted again in five folds for this.

        Returns
        -------
        DataFrame
            A row for each ``model``, "propensity" and "outcome", and for each ``part`` of a
            flexible one. ``loss`` is the log loss, or for a numeric outcome the mean squared
            error, and ``explained`` is the share by which that falls short of the loss without
            covariates. ``share`` is a part's weight in its stack, and NaN in the row of the whole
            stack. ``terms`` names the covariates and interactions that a part relies on most.
        """
        return model_fit(self._analysis.fit)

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
        return ratio(self._analysis, level, "risk")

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
        return ratio(self._analysis, level, "odds")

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
        return ratio(self._analysis, level, "mean")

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
        return survival_table(self._analysis, times, level)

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
        return survival_plot(self.survival_curves(times, level), self._analysis.fit, ax)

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
        return analyse_sensitivity(Findings([self._analysis]), *scenario, benchmark, level)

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
        design = self._analysis.fit.study.listed
        return love_plot(self.balance(denominator), design, ax, order, absolute, labels, top)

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
        shown = f"target={self.target!r}, estimate={self.estimate:.6g}, k={self.k}"
        return f"AMWResult({shown}{interval_at_hand(Findings([self._analysis]))})"

    def _repr_html_(self) -> str:
        return at_a_glance(Findings([self._analysis]))._repr_html_()

    def _index(self) -> pd.Index:
        return self._analysis.fit.study.index.copy()
