"""The package's warnings."""

import inspect
import warnings

_LIBRARIES = ("dowhy_amw", "dowhy", "functools")
# Above this share, the draws that are left no longer stand for all of them.
MANY_LOST_DRAWS = 0.05


class AMWWarning(UserWarning):
    """The numbers were computed, but there is a reason to doubt them."""


def warn(message: str) -> None:
    """Issue an `AMWWarning` that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AMWWarning, stacklevel=level)


def warn_if_many_redrawn(redrawn: int, kept: int, what: str, consequence: str) -> None:
    """Tell the user when many resamples could not be fitted."""
    if redrawn > MANY_LOST_DRAWS * kept:
        warn(
            f"{redrawn} of {redrawn + kept} {what} could not be fitted and were redrawn, so "
            f"{consequence}. An arm or subgroup is too small for the models, or the arms barely "
            "overlap. Use fewer covariates or more rows."
        )
