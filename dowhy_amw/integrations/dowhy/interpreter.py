"""What ``estimate.interpret()`` prints or draws."""

from typing import Any

from dowhy.interpreters.textual_interpreter import TextualInterpreter
from dowhy.interpreters.visual_interpreter import VisualInterpreter

from dowhy_amw.diagnostics.summary import POPULATIONS
from dowhy_amw.integrations.dowhy.estimate import result_of

INTERPRETER_NAME = "amw_effect"
BALANCE_NAME = "amw_balance"


class EffectInterpreter(TextualInterpreter):
    """Names the population, where DoWhy's own sentence claims the whole data set for an ATT."""

    def interpret(self, data: Any = None) -> str:
        """Print the sentence and return it."""
        estimate = self.estimate
        change = "a decrease" if estimate.value < 0 else "an increase"
        text = (
            f"Changing the treatment [{estimate._treatment_name[0]}] from "
            f"{estimate.control_value} to {estimate.treatment_value} causes {change} of "
            f"{abs(estimate.value):.6g} in the mean outcome [{estimate._outcome_name[0]}], "
            f"over {POPULATIONS[estimate.result.target]}."
        )
        self.show(text)
        return text


class BalanceInterpreter(VisualInterpreter):
    """Runs `AMWResult.plot_balance` with the keywords given to ``interpret``."""

    def __init__(self, instance: Any, **arguments: Any) -> None:
        super().__init__(instance)
        self._result, self._arguments = result_of(instance, BALANCE_NAME), arguments

    def interpret(self, data: Any = None) -> Any:
        """Draw the love plot and return its axes."""
        return self._result.plot_balance(**self._arguments)
