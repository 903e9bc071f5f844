"""The package's warnings.

A check finds a code and some fields. The text is written only when there is a reader for it.
`data`, `estimate` and `results` hold every text, by the stage that gives rise to it.
"""

from dowhy_amw.alerts.alert import AMWWarning, BiasWarning, OverlapWarning

__all__ = ["AMWWarning", "BiasWarning", "OverlapWarning"]
