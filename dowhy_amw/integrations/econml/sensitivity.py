"""EconML's three methods for the sensitivity of the ATE, on our bounds."""

from numbers import Real
from typing import Any

import numpy as np
from econml.utilities import Summary

from dowhy_amw.core.bias.confounding import distance_from_zero, robustness_value
from dowhy_amw.diagnostics.sensitivity import Sensitivity, analyse_sensitivity
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.inputs.options.arguments import check_choice


class SensitivityMixin:
    """They word `AMWResult.sensitivity` of ``result_`` as ``DRLearner`` does."""

    _by_outcome: list[Arms]

    def sensitivity_summary(
        self,
        T: Any = None,
        null_hypothesis: float = 0,
        alpha: float = 0.05,
        c_y: float = 0.05,
        c_t: float = 0.05,
        rho: float = 1.0,
        decimals: int = 3,
    ) -> Any:
        """Return EconML's tables of `sensitivity_interval` and `robustness_value`."""
        sensitivity = self._sensitivity(T, alpha, c_y, c_t, rho)
        low, high = sensitivity.conf_bounds
        summary = Summary()
        summary.add_table(
            np.round(
                [[low, sensitivity.bounds[0], sensitivity.estimate, sensitivity.bounds[1], high]],
                decimals,
            ),
            ["CI Lower", "Theta Lower", "Theta", "Theta Upper", "CI Upper"],
            [],
            title=f"Sensitivity Analysis Summary for c_y={c_y}, c_t={c_t}, rho={rho}",
        )
        values = [
            self.robustness_value(T, null_hypothesis, alpha, kind) for kind in ("theta", "ci")
        ]
        summary.add_table(
            np.round([values], decimals),
            ["Robustness Value (Theta)", "Robustness Value (CI)"],
            [],
            title=f"Robustness Values for null_hypothesis={null_hypothesis}",
        )
        return summary

    def sensitivity_interval(
        self,
        T: Any = None,
        alpha: float = 0.05,
        c_y: float = 0.05,
        c_t: float = 0.05,
        rho: float = 1.0,
        interval_type: str = "ci",
    ) -> tuple[float, float]:
        """Return the bounds on the ATE under an unmeasured confounder.

        Parameters
        ----------
        T : optional
            The arm. If there is only one, that is the default.
        alpha : float, default 0.05
        c_y, c_t, rho : float
            The two shares and the correlation of `AMWResult.sensitivity`.
        interval_type : {"ci", "theta"}, default "ci"
            Whether the confidence interval is widened, or the estimate.

        Returns
        -------
        lower, upper : float
        """
        check_choice("interval_type", interval_type, ["ci", "theta"])
        sensitivity = self._sensitivity(T, alpha, c_y, c_t, rho)
        return sensitivity.conf_bounds if interval_type == "ci" else sensitivity.bounds

    def robustness_value(
        self,
        T: Any = None,
        null_hypothesis: float = 0,
        alpha: float = 0.05,
        interval_type: str = "ci",
    ) -> float:
        """Return the value of both c_y and c_t at which `sensitivity_interval` reaches the null."""
        check_choice("interval_type", interval_type, ["ci", "theta"])
        if not isinstance(null_hypothesis, Real) or not np.isfinite(null_hypothesis):
            raise ValueError(f"null_hypothesis must be a finite number; got {null_hypothesis!r}.")
        sensitivity = self._sensitivity(T, alpha, c_y=0.0, c_t=0.0, rho=1.0)
        low, high = sensitivity.conf_bounds if interval_type == "ci" else sensitivity.bounds
        margin = distance_from_zero(low - null_hypothesis, high - null_hypothesis)
        return robustness_value(margin, sensitivity._scale)

    def _sensitivity(self, T: Any, alpha: float, c_y: float, c_t: float, rho: float) -> Sensitivity:
        position = self._position(T)
        if len(self._by_outcome) > 1:
            raise ValueError(
                "The sensitivity methods take one outcome, and Y has several. Use "
                "result_[name].sensitivity()."
            )
        for name, value in (("c_y", c_y), ("c_t", c_t)):
            if not isinstance(value, Real) or not 0 <= value < 1:
                raise ValueError(f"{name} must be at least 0 and below 1; got {value!r}.")
        if not isinstance(rho, Real) or not -1 <= rho <= 1:
            raise ValueError(f"rho must lie from -1 to 1; got {rho!r}.")
        findings = Findings([self._by_outcome[0].analyses[position]])
        return analyse_sensitivity(findings, c_y, c_t, abs(rho), None, self._level(alpha))

    def _position(self, T: Any) -> int:
        raise NotImplementedError

    def _level(self, alpha: float) -> float:
        raise NotImplementedError
