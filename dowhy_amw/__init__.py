"""The Augmented Match Weighted estimator. Importing this registers ``backdoor.amw`` in DoWhy.

The public interface is the names in ``__all__``. Other submodules are not.
"""

from typing import TYPE_CHECKING, Any

from dowhy_amw import simulate
from dowhy_amw.alerts import AMWWarning, BiasWarning, OverlapWarning
from dowhy_amw.api import check_design, estimate_amw
from dowhy_amw.comparison.table import compare
from dowhy_amw.diagnostics.plots.general import plot_comparison
from dowhy_amw.integrations import aliases as _aliases
from dowhy_amw.integrations.dowhy.estimator import AugmentedMatchWeightingEstimator
from dowhy_amw.results.arms import ArmResults
from dowhy_amw.results.pooled import pool
from dowhy_amw.results.several import AMWResults
from dowhy_amw.results.single import AMWResult
from dowhy_amw.version import __version__ as __version__

if TYPE_CHECKING:
    from dowhy_amw.integrations.econml.learner import AMWLearner

__all__ = [
    "AMWLearner",
    "AMWResult",
    "AMWResults",
    "AMWWarning",
    "ArmResults",
    "AugmentedMatchWeightingEstimator",
    "BiasWarning",
    "OverlapWarning",
    "check_design",
    "compare",
    "estimate_amw",
    "plot_comparison",
    "pool",
    "simulate",
]

_aliases.register()


def __getattr__(name: str) -> Any:
    # On first use, because EconML takes seconds to import.
    if name == "AMWLearner":
        from dowhy_amw.integrations.econml.learner import AMWLearner

        return AMWLearner
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
