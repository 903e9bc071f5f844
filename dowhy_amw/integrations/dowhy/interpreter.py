"""What ``estimate.interpret()`` prints or draws."""

from typing import Any

from dowhy.interpreters.textual_interpreter import TextualInterpreter
from dowhy.interpreters.visual_interpreter import VisualInterpreter

from dowhy_amw.integrations.dowhy.estimate import analysis_of
from dowhy_amw.integrations.dowhy.text import closing_lines
from dowhy_amw.results.single import AMWResult

INTERPRETER_NAME = "amw_effect"
BALANCE_NAME = "amw_balance"


class EffectInterpreter(TextualInterpreter):
    """Names the population, where DoWhy's own sentence claims the whole data set for an ATT."""

    def interpret(self, data: Any = None) -> str:
        """Print the effect, its interval and any warnings, and return that text."""
        text = "\n".join([*self.estimate._sentences(), *closing_lines(self.estimate._analyses)])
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
