"""The result that every door returns."""

from dataclasses import dataclass

import pandas as pd

from dowhy_amw.analysis import Analysis
from dowhy_amw.core.sample import CONTROL, TREATED

POPULATIONS = {
    "ate": "all rows",
    "att": "the treated rows",
    "atc": "the control rows",
    "subgroup": "the rows of the subgroup",
}


@dataclass(frozen=True, eq=False, repr=False)
class AMWResult:
    """An AMW estimate. It is immutable, and keeps its own copy of the data.

    Get one from `estimate_amw`, or as ``estimate.result`` in DoWhy. The bootstrap runs once,
    when a standard error, interval or p-value is first asked for. A result pickles, for use
    with the same version of this package only.
    """

    _analysis: Analysis

    @property
    def estimate(self) -> float:
        """The estimated effect, in the outcome's units."""
        return self._analysis.estimate

    @property
    def k(self) -> int:
        """The number of matches per row."""
        return self._analysis.k

    @property
    def target(self) -> str:
        """The population: ``"ate"``, ``"att"``, ``"atc"`` or ``"subgroup"``."""
        return self._analysis.target

    @property
    def random_state(self) -> int:
        """The seed that reproduces this result, also when none was given."""
        return self._analysis.options.random_state

    @property
    def weights(self) -> pd.Series:
        """Each row's weight: M/K, plus one in the target population; zero outside a subgroup."""
        analysis = self._analysis
        inside = 1.0 if analysis.subgroup is None else analysis.subgroup
        return pd.Series(analysis.terms.weights * inside, self._index(), name="weight")

    @property
    def propensity(self) -> pd.Series:
        """Each row's fitted probability of treatment."""
        return pd.Series(
            self._analysis.nuisance.probabilities()[TREATED], self._index(), name="propensity"
        )

    @property
    def k_selection(self) -> pd.DataFrame | None:
        """Columns ``k``, ``variance``, ``squared_bias`` and ``mse``; None if K was fixed."""
        selection = self._analysis.selection
        if selection is None:
            return None
        return pd.DataFrame(
            {
                "k": selection.candidates,
                "variance": selection.variance,
                "squared_bias": selection.squared_bias,
                "mse": selection.mse,
            }
        )

    def std_error(self) -> float:
        """Return the bootstrap standard error.

        Returns
        -------
        float
        """
        return self._analysis.uncertainty().std_error()

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """Return the bootstrap percentile interval.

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
        """Return the two-sided bootstrap p-value for no effect.

        Returns
        -------
        float
            At most ``1 - level`` exactly when ``conf_int(level)`` leaves out zero, and never
            below ``2 / (num_simulations + 1)``.
        """
        return self._analysis.uncertainty().p_value()

    def tidy(self) -> pd.DataFrame:
        """Return the result as a frame of one row.

        Returns
        -------
        DataFrame
            Columns ``target``, ``estimate``, ``std_error``, ``conf_low``, ``conf_high``,
            ``p_value``, ``confidence_level``, ``k``, ``num_simulations`` and ``num_redrawn``,
            the number of draws that could not be fitted and were replaced.
        """
        options = self._analysis.options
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
            "num_simulations": options.num_simulations,
            "num_redrawn": self._analysis.num_redrawn(),
        }
        return pd.DataFrame([row])

    def summary(self) -> str:
        """Describe the estimate, its uncertainty and the design.

        Returns
        -------
        str
            Text to print. Its layout may change; programs should read `tidy`.
        """
        analysis = self._analysis
        options, study, sample = analysis.options, analysis.study, analysis.sample
        low, high = self.conf_int()
        chosen = "fixed" if analysis.selection is None else f"chosen by {options.k_criterion}"
        in_draws = "reselected" if options.reselect_k else "held"
        rows = f"{sample.size(TREATED)} treated, {sample.size(CONTROL)} control"
        if analysis.subgroup is not None:
            rows += f"; {analysis.subgroup.sum()} in the subgroup"
        lines = {
            "Estimate": f"{self.estimate:.6g}",
            "Standard error": f"{self.std_error():.6g}",
            f"{100 * options.confidence_level:g}% interval": f"{low:.6g} to {high:.6g}",
            "p-value": f"{self.p_value():.3g}",
            "Inference": f"percentile bootstrap, {options.num_simulations} draws, "
            f"{analysis.num_redrawn()} redrawn, K {in_draws}",
            "K": f"{self.k}, {chosen}, matched on the {options.match_on}",
            "Rows": rows,
            "Seed": str(self.random_state),
        }
        title = (
            f"AMW effect of {study.treatment} on {study.outcome}, "
            f"over {POPULATIONS[self.target]} ({self.target})"
        )
        return "\n".join([title, *(f"  {label:<16}{text}" for label, text in lines.items())])

    def __repr__(self) -> str:
        return f"AMWResult(target={self.target!r}, estimate={self.estimate:.6g}, k={self.k})"

    def _index(self) -> pd.Index:
        return self._analysis.study.index.copy()
