"""Results on several imputed data sets, combined."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from dowhy_amw.alerts.alert import issue_once
from dowhy_amw.checks.imputations import check_imputations, require_one_question
from dowhy_amw.diagnostics.tables.balance import balance_table
from dowhy_amw.diagnostics.tables.table_one import table_one
from dowhy_amw.diagnostics.text.summary import at_a_glance, summarise_pooled
from dowhy_amw.diagnostics.text.wording import interval_at_hand
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.report.added import is_for_new_rows
from dowhy_amw.results.arms import ArmResults
from dowhy_amw.results.effect import Effect
from dowhy_amw.results.several import AMWResults
from dowhy_amw.results.single import AMWResult


def pool(results: Iterable[Any]) -> "PooledResult":
    r"""Combine the results of one analysis on several imputed data sets, by Rubin's rules.

    With :math:`m` estimates, :math:`W` their mean squared standard error and :math:`B` their
    variance, the pooled estimate is their mean, and its variance is :math:`W + (1 + 1/m) B`. The
    degrees of freedom are those of Barnard and Rubin (1999).

    Parameters
    ----------
    results : iterable of AMWResult
        Two or more. DoWhy's estimates and fitted learners stand for their results.

    Returns
    -------
    PooledResult

    Raises
    ------
    ValueError
        If the results differ in their target, outcome or arms.
    """
    is_list = isinstance(results, Iterable) and not isinstance(
        results, AMWResults | ArmResults | str
    )
    given = list(results) if is_list else [results]
    if any(map(is_for_new_rows, given)):
        raise ValueError(
            "pool cannot combine estimates for a frame of target_units, since their results are "
            'of the fitted rows. Estimate with target_units="ate".'
        )
    unwrapped: list[Any] = [
        getattr(result, "result", getattr(result, "result_", result)) for result in given
    ]
    for result in unwrapped:
        if isinstance(result, AMWResults):
            raise ValueError(
                "pool takes one outcome, and not a list of outcomes. Call it for each, as in "
                "pool([each[name] for each in results])."
            )
        if isinstance(result, ArmResults):
            raise ValueError(
                "pool takes one arm, and not a list as treatment_value. Call it for each, as in "
                "pool([each[arm] for each in results])."
            )
        if not isinstance(result, AMWResult):
            raise ValueError(
                f"pool takes a list of results from estimate_amw; got a {type(result).__name__}."
            )
    if len(unwrapped) < 2:
        raise ValueError(
            f"pool needs a result for each of at least two imputed data sets; got {len(unwrapped)}."
        )
    analyses = [result._analysis for result in unwrapped]
    fits = [analysis.fit for analysis in analyses]
    require_one_question(fits)
    alerts = issue_once(check_imputations(fits), issued=set())
    return PooledResult(Findings(analyses, alerts))


class PooledResult(Effect):
    """An estimate that allows for imputed values. Get one from `pool`.

    Ratios are pooled on the log scale, and a sensitivity bound is averaged. `targeting` is refused,
    since each imputation would give another rule.
    """

    def __init__(self, findings: Findings) -> None:
        self._pooled = findings

    @property
    def _findings(self) -> Findings:
        return self._pooled

    @property
    def estimate(self) -> float:
        """The mean of the estimates."""
        return self._findings.estimate

    @property
    def target(self) -> str:
        """As for `AMWResult`."""
        return self._findings.fit.target

    def std_error(self) -> float:
        """Return the standard error, from the variance within and between the imputations.

        Returns
        -------
        float
        """
        return float(self._findings.effect().std_error())

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """Return Student's interval.

        Parameters
        ----------
        level : float, optional
            The default is the results' ``confidence_level``.

        Returns
        -------
        lower, upper : float
        """
        return self._findings.effect().interval(self._findings.level(level))

    def p_value(self) -> float:
        """Return the two-sided p-value for no effect.

        Returns
        -------
        float
        """
        return float(self._findings.effect().p_value())

    def tidy(self) -> pd.DataFrame:
        """Return the result as a frame of one row.

        Returns
        -------
        DataFrame
            Columns ``target``, ``estimate``, ``std_error``, ``conf_low``, ``conf_high``,
            ``p_value``, ``confidence_level``, ``degrees_of_freedom``, ``missing_information``
            (the fraction), ``within_variance``, ``between_variance``, ``num_imputations``,
            ``treatment`` and ``outcome``.
        """
        rubin = self._findings.rubin()
        study = self._findings.fit.study
        low, high = self.conf_int()
        row = {
            "target": self.target,
            "estimate": self.estimate,
            "std_error": self.std_error(),
            "conf_low": low,
            "conf_high": high,
            "p_value": self.p_value(),
            "confidence_level": self._findings.level(),
            "degrees_of_freedom": rubin.pooled.freedom,
            "missing_information": rubin.missing_information,
            "within_variance": rubin.within,
            "between_variance": rubin.between,
            "num_imputations": rubin.count,
            "treatment": study.treatment.name,
            "outcome": study.outcome.name,
        }
        return pd.DataFrame([row])

    def summary(self) -> str:
        """Describe the estimate, the missing information, the balance and any warnings.

        Returns
        -------
        str
        """
        return summarise_pooled(self._findings)

    def balance(
        self, denominator: str = "estimand", *, columns: Any = None, by: Hashable = None
    ) -> pd.DataFrame:
        """Return `AMWResult.balance`, averaged over the imputations and at its worst.

        Parameters
        ----------
        denominator, columns, by
            As for `AMWResult.balance`.

        Returns
        -------
        DataFrame
            The mean of each column, and then ``smd_after_worst``, ``variance_ratio_after_worst``
            and ``ks_after_worst``.
        """
        return balance_table(self._findings, denominator, columns, by)

    def table_one(self, columns: Any = None) -> pd.DataFrame:
        """Return `AMWResult.table_one`, averaged over the imputations."""
        return table_one(self._findings, columns)

    def __repr__(self) -> str:
        shown = f"target={self.target!r}, estimate={self.estimate:.6g}"
        count = len(self._findings.analyses)
        return f"PooledResult({shown}, imputations={count}{interval_at_hand(self._findings)})"

    def _repr_html_(self) -> str:
        return at_a_glance(self._findings)._repr_html_()
