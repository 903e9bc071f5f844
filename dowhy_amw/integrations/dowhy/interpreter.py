"""What ``estimate.interpret()`` prints or draws."""

from typing import Any

from dowhy.interpreters.textual_interpreter import TextualInterpreter
from dowhy.interpreters.visual_interpreter import VisualInterpreter

from dowhy_amw.diagnostics.text.wording import measure, population
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.record import record_of
from dowhy_amw.formatting import percent
from dowhy_amw.integrations.dowhy.estimate import analysis_of
from dowhy_amw.results.single import AMWResult

INTERPRETER_NAME = "amw_effect"
BALANCE_NAME = "amw_balance"


class EffectInterpreter(TextualInterpreter):
    """Names the population, where DoWhy's own sentence claims the whole data set for an ATT."""

    def interpret(self, data: Any = None) -> str:
        """Print the sentence and return it."""
        text = "\n".join(map(_sentence, self.estimate._analyses))
        self.show(text)
        return text


class BalanceInterpreter(VisualInterpreter):
    """Runs `AMWResult.plot_balance` with the keywords given to ``interpret``."""

    def __init__(self, instance: Any, **arguments: Any) -> None:
        super().__init__(instance)
        self._result = AMWResult(analysis_of(instance, BALANCE_NAME))
        self._arguments = arguments

    def interpret(self, data: Any = None) -> Any:
        """Draw the love plot and return its axes."""
        return self._result.plot_balance(**self._arguments)


def _sentence(analysis: Analysis) -> str:
    record = record_of(analysis.fit)
    estimand, estimate = record.estimand, analysis.fit.estimate
    change = "a decrease" if estimate < 0 else "an increase"
    what = measure(estimand) if estimand.timed else f"the mean outcome [{estimand.outcome}]"
    text = (
        f"Changing the treatment [{estimand.treatment}] from {estimand.control_value} to "
        f"{estimand.treatment_value} causes {change} of {abs(estimate):.6g} in {what}, over "
        f"{population(estimand)}."
    )
    effect = analysis.effect_at_hand()
    if effect is None:
        return text
    level = record.inferred.level
    low, high = effect.interval(level)
    zero = ", which includes no effect" if low <= 0 <= high else ""
    return f"{text} The {percent(level)} interval for the change is {low:.6g} to {high:.6g}{zero}."
