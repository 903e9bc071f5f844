"""Every short name by which DoWhy finds this package.

DoWhy has no registry: it imports a module of that name from one of its own packages and takes
the class of the same name in CamelCase. So each alias is a module that exists only in memory.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

from dowhy.causal_estimator import CausalEstimator

from dowhy_amw.inputs.options.arguments import check_choice
from dowhy_amw.integrations.dowhy.estimator import AugmentedMatchWeightingEstimator
from dowhy_amw.integrations.dowhy.plugins import (
    BALANCE_NAME,
    INTERPRETER_NAME,
    REFUTER_NAME,
    BalanceInterpreter,
    EffectInterpreter,
    SensitivityRefuter,
)


class _ByDottedName(CausalEstimator):
    """Stands for every method name that begins ``backdoor.dowhy_amw.``, and builds its class."""

    def __new__(cls, *arguments: Any, dowhy_amw_estimator: str, **params: Any) -> Any:
        name = dowhy_amw_estimator.rpartition(".")[2]
        known = [AugmentedMatchWeightingEstimator.__name__, "AMWLearner"]
        check_choice("The class in method_name", name, known)
        if name != "AMWLearner":
            return AugmentedMatchWeightingEstimator(*arguments, **params)
        from dowhy_amw.integrations.econml.wrapper import LearnerEstimator

        return LearnerEstimator.of_learner(*arguments, **params)


_ALIASES = {
    "dowhy.causal_estimators.dowhy_amw": _ByDottedName,
    "dowhy.causal_estimators.amw_estimator": AugmentedMatchWeightingEstimator,
    f"dowhy.interpreters.{INTERPRETER_NAME}": EffectInterpreter,
    f"dowhy.interpreters.{BALANCE_NAME}": BalanceInterpreter,
    f"dowhy.causal_refuters.{REFUTER_NAME}": SensitivityRefuter,
}


def register() -> None:
    """Make the aliases importable."""
    for path, target in _ALIASES.items():
        package, _, name = path.rpartition(".")
        module = module_from_spec(ModuleSpec(path, loader=None))
        setattr(module, name.title().replace("_", ""), target)
        sys.modules[path] = module
        setattr(import_module(package), name, module)
