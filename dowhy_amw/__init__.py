"""The Augmented Match Weighted estimator. Importing this registers ``backdoor.amw`` in DoWhy.

The names in ``__all__`` are the public interface; the submodules are not.
"""

from dowhy_amw.alerts import AMWWarning
from dowhy_amw.api import estimate_amw
from dowhy_amw.integrations import aliases as _aliases
from dowhy_amw.integrations.dowhy_estimator import AugmentedMatchWeightingEstimator
from dowhy_amw.result import AMWResult

__version__ = "0.1.0"
__all__ = ["AMWResult", "AMWWarning", "AugmentedMatchWeightingEstimator", "estimate_amw"]

_aliases.register()
