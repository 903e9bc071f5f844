"""The sentence that ``estimate.interpret()`` prints."""

from typing import Any

from dowhy.interpreters.textual_interpreter import TextualInterpreter

from dowhy_amw.result import POPULATIONS

INTERPRETER_NAME = "amw_effect"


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
