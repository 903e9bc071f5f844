"""The interpreters and the refuter that DoWhy finds by name."""

from typing import Any

import pandas as pd
from dowhy.causal_refuter import CausalRefutation, CausalRefuter
from dowhy.interpreters.textual_interpreter import TextualInterpreter
from dowhy.interpreters.visual_interpreter import VisualInterpreter

from dowhy_amw.diagnostics.sensitivity import Sensitivity
from dowhy_amw.inputs.options.arguments import reject_unknown
from dowhy_amw.integrations.dowhy.estimate import analysis_of, closing_lines
from dowhy_amw.results.single import AMWResult

INTERPRETER_NAME = "amw_effect"
BALANCE_NAME = "amw_balance"

REFUTER_NAME = "amw_sensitivity"
_ARGUMENTS = ["outcome_share", "treatment_share", "correlation", "benchmark", "level"]
# Every refuter takes these. This one draws nothing, so they have nothing to act on.
_DOWHY_ARGUMENTS = ["random_seed", "n_jobs", "verbose"]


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


class SensitivityRefutation(CausalRefutation):
    """A refutation whose ``new_effect`` is the pair of bounds, with the rest in ``sensitivity``."""

    def __init__(self, sensitivity: Sensitivity) -> None:
        super().__init__(sensitivity.estimate, sensitivity.bounds, "Refute: AMW sensitivity")
        self.sensitivity = sensitivity

    def __str__(self) -> str:
        return f"{self.refutation_type}\n{self.sensitivity}\n"

    def interpret(self, method_name: Any = None, **kwargs: Any) -> None:
        """Print the summary, or run the interpreter that is named."""
        if method_name is None:
            print(self)
        else:
            super().interpret(method_name, **kwargs)


class SensitivityRefuter(CausalRefuter):
    """Runs `AMWResult.sensitivity` with the keywords given to ``refute_estimate``."""

    def __init__(
        self, data: pd.DataFrame, identified_estimand: Any, estimate: Any, **arguments: Any
    ) -> None:
        reject_unknown(arguments, _ARGUMENTS + _DOWHY_ARGUMENTS)
        self._result = AMWResult(analysis_of(estimate, REFUTER_NAME))
        self._arguments = {name: arguments[name] for name in _ARGUMENTS if name in arguments}
        super().__init__(data, identified_estimand, estimate)

    def refute_estimate(self, show_progress_bar: bool = False) -> SensitivityRefutation:
        """Return the bounds."""
        refutation = SensitivityRefutation(self._result.sensitivity(**self._arguments))
        refutation.add_refuter(self)
        return refutation
