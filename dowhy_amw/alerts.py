"""The package's warnings."""

import inspect
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

_LIBRARIES = ("dowhy_amw", "dowhy", "econml", "functools")
# Above this share, the draws that are left no longer stand for all of them.
MANY_LOST_DRAWS = 0.05


class AMWWarning(UserWarning):
    """The numbers were computed, but there is a reason to doubt them."""


class OverlapWarning(AMWWarning):
    """Many rows of the target have no near match, so the estimate rests on extrapolation."""


class BiasWarning(AMWWarning):
    """The confidence interval probably leaves out a bias."""


@dataclass(frozen=True)
class Doubt:
    """A warning that a result remembers."""

    message: str
    category: type[AMWWarning] = AMWWarning

    @property
    def kind(self) -> str:
        """The message without its figures, which differ between data sets."""
        start = self.message.partition(":")[0] if self.category is OverlapWarning else self.message
        return re.sub(r"(?<![\w'])-?\d[\d.e+-]*", "", start)


class Doubts(list[Doubt]):
    """The warnings about one result. Those in ``issued``, which results may share, stay silent."""

    def __init__(self, issued: set[Doubt] | None = None) -> None:
        super().__init__()
        self._issued = set() if issued is None else issued

    def report(self, found: Iterable[Doubt]) -> None:
        """Issue and remember those that are new."""
        for doubt in found:
            if doubt not in self:
                self.append(doubt)
            if doubt not in self._issued:
                self._issued.add(doubt)
                warn(doubt.message, doubt.category)


def warn(message: str, category: type[AMWWarning] = AMWWarning) -> None:
    """Issue a warning that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
