"""The estimate that DoWhy hands to the user."""

import copy
import re
import textwrap
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from dowhy.causal_estimator import CausalEstimate

from dowhy_amw.analyse import retargeted
from dowhy_amw.core.arrays import Floats
from dowhy_amw.diagnostics.text.wording import measure, population
from dowhy_amw.effects.by_group import ByGroup, group_keys, named_modifier
from dowhy_amw.effects.final_stage import LinearStage
from dowhy_amw.effects.origin import predicted_effects
from dowhy_amw.effects.rows import predicts_effects
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.estimation.record import record_of
from dowhy_amw.formatting import percent
from dowhy_amw.inputs.options.arguments import check_num_quantiles, column_names
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.report.added import is_for_new_rows
from dowhy_amw.results.arms import result_of
from dowhy_amw.results.single import AMWResult
from dowhy_amw.version import SameVersionOnly

_WIDTH = 100
_NEXT = "For the balance, the overlap and the models' fit, print estimate.result.summary()."


class AMWEstimate(CausalEstimate, SameVersionOnly):
    """A `CausalEstimate` with its own result, which later calls on the model cannot change.

    Attributes
    ----------
    result : AMWResult
        Or with several outcomes `AMWResults`, and with several arms `ArmResults`.
    """

    def __init__(self, estimator: Any, analyses: list[Analysis], frame: pd.DataFrame) -> None:
        estimand = estimator._target_estimand
        self._analyses = analyses
        values = [analysis.fit.estimate for analysis in analyses]
        self._groupings: dict[tuple[tuple[Hashable, ...], int], ByGroup] = {}
        super().__init__(
            data=frame,
            treatment_name=estimand.treatment_variable,
            outcome_name=estimand.outcome_variable,
            estimate=values[0] if len(values) == 1 else np.array(values),
            target_estimand=estimand,
            realized_estimand_expr=estimator.construct_symbolic_estimator(estimand),
            control_value=estimator._control_value,
            treatment_value=estimator._treatment_value,
        )
        self.result = result_of(analyses)
        self.add_estimator(estimator)

    @cached_property
    def by_outcome(self) -> dict[Hashable, "AMWEstimate"]:
        """Each outcome's own estimate, for the refuters and for conditional effects."""
        if len(Arms.of_each_outcome(self._analyses)) == 1:
            return {self._outcome_name[0]: self}
        estimates = {}
        for position, analysis in enumerate(self._analyses):
            of_outcome = AMWEstimate(self._estimator._for_outcome(position), [analysis], self._data)
            of_outcome.add_params(**self.params)
            estimates[analysis.fit.study.outcome.name] = of_outcome
        return estimates

    @cached_property
    def by_arm(self) -> dict[Hashable, "AMWEstimate"]:
        """Each arm's own estimate against the control, for the same purposes."""
        arms = Arms.of_each_outcome(self._analyses)[0]
        if len(arms) == 1:
            return {arms.values[1]: self}
        estimates = {}
        for position, value in enumerate(arms.values[1:]):
            estimates[value] = self._estimator._for_arm(position)._estimate(self._data)
            estimates[value].add_params(**getattr(self, "params", {}))
        return estimates

    @property
    def cate_estimates(self) -> Floats:
        """The effect in each row of the analysis or of its subgroup, shape (rows, arms).

        Under the flexible preset it is that of `AMWResult.conditional_effects`. Under another it
        is a line in the effect modifiers. With several outcomes, the shape is (rows, outcomes, 1).
        """
        fit = self._analyses[0].fit
        if predicts_effects(fit):
            columns = [analysis.derived(predicted_effects, False) for analysis in self._analyses]
        else:
            columns = list(self._effects_along_modifiers())
        effects = np.column_stack(columns)[slice(None) if fit.subgroup is None else fit.subgroup]
        return effects if len(self._outcome_name) == 1 else effects[:, :, None]

    @property
    def propensity_scores(self) -> pd.Series:
        """Each row's propensity score, under the name that DoWhy's own estimators give it."""
        if len(self._analyses) > 1:
            raise AttributeError(
                "This estimate has several arms or outcomes. Take propensity_scores from "
                "by_arm[value] or by_outcome[name]."
            )
        return AMWResult(self._analyses[0]).propensity

    @property
    def estimator(self) -> Any:
        """A copy of the fitted estimator, so that reusing it cannot change this estimate."""
        return copy.copy(self._estimator)

    @estimator.setter
    def estimator(self, estimator: Any) -> None:
        self._estimator = estimator

    @property
    def conditional_estimates(self) -> pd.Series | None:
        """The effects by the model's effect modifiers, or None if it has none."""
        if self._assigned_estimates is not None:
            return self._assigned_estimates
        estimator = self.estimator
        if (
            len(self._analyses) == 1
            and estimator.need_conditional_estimates
            and estimator._effect_modifier_names
        ):
            return self.estimate_conditional_effects()
        return None

    @conditional_estimates.setter
    def conditional_estimates(self, estimates: pd.Series | None) -> None:
        self._assigned_estimates = estimates

    def estimate_conditional_effects(
        self, effect_modifiers: Any = None, num_quantiles: int | None = None
    ) -> pd.Series:
        """Return the effect within each group of the effect modifiers.

        Parameters
        ----------
        effect_modifiers : column name or list of them, optional
            Columns measured before treatment. The default is the model's effect modifiers.
        num_quantiles : int, optional
            Bins for a numeric modifier with more values than this. The default is the
            estimator's ``num_quantiles_to_discretize_cont_cols``, which is 5 unless set.

        Returns
        -------
        Series
            One effect for each group that has rows in the target population.
        """
        return self._grouping(effect_modifiers, num_quantiles).estimates()

    def get_conditional_intervals(
        self,
        effect_modifiers: Any = None,
        num_quantiles: int | None = None,
        confidence_level: float | None = None,
    ) -> pd.DataFrame:
        """Return the conditional effects with inference for each group.

        Parameters
        ----------
        effect_modifiers, num_quantiles
            As for `estimate_conditional_effects`.
        confidence_level : float, optional
            The default is the option ``confidence_level``.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``std_error``, ``conf_low``, ``conf_high``, ``p_value``,
            ``num_treated`` and ``num_control``. The intervals are not simultaneous.
        """
        return self._grouping(effect_modifiers, num_quantiles).table(confidence_level)

    def __str__(self) -> str:
        arms = Arms.of_each_outcome(self._analyses)[0]
        ks = ", ".join(str(analysis.fit.k) for analysis in arms.analyses)
        lines = [
            CausalEstimate.__str__(self._as_printed()).rstrip(),
            "",
            f"Matches per row (K): {ks}",
        ]
        if not self.estimator._confidence_intervals:
            lines += self._intervals()
        return "\n".join([*lines, *self._advice(), *closing_lines(self._analyses)]) + "\n"

    def _as_printed(self) -> Any:
        """Return what DoWhy is to print, which here leaves out each row's effect."""
        return _WithoutEffects(self)

    def _effects_along_modifiers(self) -> Iterator[Floats]:
        names = self._estimator._effect_modifier_names
        if not names:
            # So that hasattr says no, as for DoWhy's other estimators.
            raise AttributeError(
                'cate_estimates needs method_params={"preset": "flexible"}, or effect_modifiers '
                "for the effect to be a line in. Estimate again with one of those."
            )
        modifiers = self._analyses[0].fit.study.rows_of(self._data[names])
        for arms in Arms.of_each_outcome(retargeted(self._analyses, "ate")):
            stage = LinearStage(arms, modifiers, None, "percentile")
            yield from (stage.at(modifiers, signs[None]).estimate for signs in np.eye(len(arms)))

    def _advice(self) -> list[str]:
        if not self.estimator._effect_modifier_names:
            return []
        of_arm = "by_arm[value]." if self._estimator._has_several_arms else ""
        return [f"For intervals by effect modifier, call {of_arm}get_conditional_intervals()."]

    def _intervals(self) -> list[str]:
        sentences = []
        for analysis in self._analyses:
            fit = analysis.fit
            arm = f" of {fit.arm_values[1]}" if fit.given.has_several_arms else ""
            sentences.append(
                interval_sentence(analysis, f"the effect{arm} on {fit.study.outcome.name}")
            )
        return sentences

    def _sentences(self) -> list[str]:
        return [
            f"{effect_sentence(analysis)} {interval_sentence(analysis, 'the change')}"
            for analysis in self._analyses
        ]

    def _grouping(self, modifiers: Any, num_quantiles: int | None) -> ByGroup:
        estimator = self.estimator
        names = column_names(estimator._effect_modifier_names if modifiers is None else modifiers)
        if not names:
            raise ValueError(
                "Conditional effects need an effect modifier and the model has none. "
                "Name one, as in effect_modifiers=['age']."
            )
        if num_quantiles is None:
            num_quantiles = estimator.num_quantiles_to_discretize_cont_cols
        key = (names, check_num_quantiles(num_quantiles))
        if key not in self._groupings:
            analysis = analysis_of(self, "A conditional effect")
            # Of another library's frame, only the columns in use were converted.
            is_here = all(name in self._data for name in names)
            source = Table(self._data) if is_here else analysis.fit.study.source
            modifiers = (named_modifier(analysis.fit, source, name) for name in names)
            keys = [group_keys(analysis.fit, [modifier], key[1])[0] for modifier in modifiers]
            self._groupings[key] = ByGroup.of(analysis, keys)
        return self._groupings[key]


class _WithoutEffects:
    """An estimate as DoWhy's print sees it. That would compute and list ``cate_estimates``."""

    def __init__(self, estimate: AMWEstimate) -> None:
        self._estimate = estimate

    def __getattr__(self, name: str) -> Any:
        if name == "cate_estimates":
            raise AttributeError(name)
        return getattr(self._estimate, name)


def analysis_of(estimate: Any, method_name: str) -> Analysis:
    """Return an estimate's analysis of one outcome, or say that ``method_name`` needs one."""
    if not isinstance(estimate, AMWEstimate):
        raise ValueError(
            f"{method_name} needs match weights, so it works on AMW estimates only. Estimate with "
            'method_name="backdoor.amw".'
        )
    if is_for_new_rows(estimate):
        raise ValueError(
            f"{method_name} needs match weights, which a frame of target_units does not have. "
            'Estimate with target_units="ate" for it.'
        )
    if estimate._estimator._has_several_arms:
        raise ValueError(
            f"{method_name} needs one arm, and this estimate has a list as treatment_value. Use "
            "estimate.by_arm[value]."
        )
    if len(estimate._analyses) > 1:
        raise ValueError(
            f"{method_name} needs one outcome, and this estimate has a list of outcomes. Use "
            "estimate.by_outcome[name]."
        )
    return estimate._analyses[0]


def effect_sentence(analysis: Analysis) -> str:
    """Say what was estimated, and over which rows."""
    estimand, estimate = record_of(analysis.fit).estimand, analysis.fit.estimate
    change = "a decrease" if estimate < 0 else "an increase"
    what = measure(estimand) if estimand.timed else f"the mean outcome [{estimand.outcome}]"
    return (
        f"The estimate is that changing the treatment [{estimand.treatment}] from "
        f"{estimand.control_value} to {estimand.treatment_value} causes {change} of "
        f"{abs(estimate):.6g} in {what}, over {population(estimand)}."
    )


def interval_sentence(analysis: Analysis, of_what: str) -> str:
    """Give the interval if that starts no bootstrap, and otherwise say how to get it."""
    level = analysis.fit.plan.level
    if not analysis.is_ready:
        return (
            f"The {percent(level)} interval for {of_what} needs the bootstrap, which "
            "estimate.get_confidence_intervals() runs."
        )
    low, high = analysis.effect().interval(level)
    zero = ", which includes no effect" if low <= 0 <= high else ""
    return f"The {percent(level)} interval for {of_what} is {low:.6g} to {high:.6g}{zero}."


def closing_lines(analyses: Sequence[Analysis]) -> list[str]:
    """Repeat the warnings, which Python shows only once, and point to the summary."""
    messages = dict.fromkeys(
        alert.as_warning(analysis.reader) for analysis in analyses for alert in analysis.alerts
    )
    return [*(_wrapped(f"Warning: {message}") for message in messages), _NEXT]


def _wrapped(text: str) -> str:
    """Break lines, but not within braces, where they would spoil code that is to be pasted."""
    glued = re.sub(r"\{.*?\}+", lambda code: code[0].replace(" ", "\0"), text)
    lines = textwrap.fill(glued, _WIDTH, subsequent_indent="  ", break_long_words=False)
    return lines.replace("\0", " ")
