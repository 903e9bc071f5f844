"""What ``estimate.interpret()`` prints or draws."""

from typing import Any

from dowhy.interpreters.textual_interpreter import TextualInterpreter
from dowhy.interpreters.visual_interpreter import VisualInterpreter

from dowhy_amw.diagnostics.text.wording import measure, population
from dowhy_amw.estimation.analysis import Analysis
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
        self._result, self._arguments = AMWResult(analysis_of(instance, BALANCE_NAME)), arguments

    def interpret(self, data: Any = None) -> Any:
        """Draw the love plot and return its axes."""
        return self._result.plot_balance(**self._arguments)


def _sentence(analysis: Analysis) -> str:
    fit, (control, treated) = analysis.fit, analysis.fit.arm_values
    change, outcome = "a decrease" if fit.estimate < 0 else "an increase", fit.study.outcome
    what = f"the mean outcome [{outcome.name}]" if outcome.horizon is None else measure(fit)
    text = (
        f"Changing the treatment [{fit.study.treatment.name}] from {control} to {treated} causes "
        f"{change} of {abs(fit.estimate):.6g} in {what}, over {population(fit)}."
    )
    if (law := analysis.inference.at_hand()) is None:
        return text
    level = fit.options.confidence_level
    low, high = law.interval(level)
    zero = ", which includes no effect" if low <= 0 <= high else ""
    return f"{text} The {100 * level:g}% interval for the change is {low:.6g} to {high:.6g}{zero}."
