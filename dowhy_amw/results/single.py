"""The result that every entry point returns."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from dowhy_amw.diagnostics.plots import general as plots
from dowhy_amw.diagnostics.tables.model_fit import model_fit
from dowhy_amw.diagnostics.text.summary import at_a_glance, summarise
from dowhy_amw.diagnostics.text.wording import interval_at_hand
from dowhy_amw.effects.rows import RowEffects
from dowhy_amw.results.effect import Effect
from dowhy_amw.results.heterogeneity import Heterogeneity
from dowhy_amw.results.matched import Matched

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class AMWResult(Matched, Effect):
    """An AMW estimate. It is immutable, and keeps its own copy of the data.

    Get one from `estimate_amw`, as ``estimate.result`` in DoWhy, or as ``learner.result_`` in
    EconML. Inference runs once, when a standard error, interval or p-value is first asked for.
    A result pickles, for use with the same version of this package only.
    """

    @property
    def estimate(self) -> float:
        """The estimated effect, in the outcome's units."""
        return self._analysis.fit.estimate

    @property
    def selected_covariates(self) -> list[Hashable]:
        """The covariates that ``covariate_selection`` kept, or without it all of them."""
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
        return float(self._analysis.effect().std_error())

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
        return self._analysis.interval(level)

    def p_value(self) -> float:
        """Return the two-sided p-value for no effect.

        Returns
        -------
        float
            At most ``1 - level`` exactly when ``conf_int(level)`` leaves out zero. From the
            bootstrap it is never below ``2 / (num_simulations + 1)``.
        """
        return float(self._analysis.effect().p_value())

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
        fit = self._analysis.fit
        inferred = self._findings.record.inferred
        low, high = self.conf_int()
        row = {
            "target": self.target,
            "estimate": self.estimate,
            "std_error": self.std_error(),
            "conf_low": low,
            "conf_high": high,
            "p_value": self.p_value(),
            "confidence_level": inferred.level,
            "k": self.k,
            "num_simulations": inferred.num_draws,
            "num_redrawn": self._analysis.num_redrawn(),
            "num_rows": len(fit.sample.rows),
            "num_dropped": fit.study.num_dropped,
            "num_trimmed": fit.num_trimmed,
            "num_unmatched": fit.num_unmatched,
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

    def conditional_effects(self, data: Any = None, *, held_out: bool = False) -> pd.DataFrame:
        """Return each row's effect, as the flexible preset's joint model predicts it.

        Parameters
        ----------
        data : DataFrame, optional
            New rows with the covariates, of any library that narwhals reads. The default is the
            study's own rows.
        held_out : bool, default False
            Predict each of the study's rows from models that did not see its outcome, which fits
            them five more times. Use this to rank the rows for `effects_by`.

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
        return RowEffects(self._analysis, "conditional_effects()").table(data, held_out)

    def heterogeneity(self) -> Heterogeneity:
        """Test whether the effect differs between rows. It needs the flexible preset.

        The outcome's models are fitted five more times, each without a fifth of the rows.

        Returns
        -------
        Heterogeneity
            With ``p_value()``, ``tidy()``, ``plot()`` and ``drivers()``.
        """
        return Heterogeneity(self._analysis)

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
            stack. ``terms`` names the covariates and interactions from which a part gains most. The
            smooth surface and the trees fit only what earlier parts leave, so theirs need not be
            the strongest predictors.
        """
        return model_fit(self._analysis.fit)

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
        sensitivity = self.sensitivity(correlation=correlation, benchmark=benchmark)
        return plots.sensitivity_plot(sensitivity, ax)

    def __repr__(self) -> str:
        shown = f"target={self.target!r}, estimate={self.estimate:.6g}, k={self.k}"
        return f"AMWResult({shown}{interval_at_hand(self._findings)})"

    def _repr_html_(self) -> str:
        return at_a_glance(self._findings)._repr_html_()
