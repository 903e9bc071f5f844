"""Ways in which a sample cannot be fitted."""


class FitError(ValueError):
    """The estimator is undefined on these rows. A resample that raises this is drawn again."""

    # The position of the outcome whose models failed.
    outcome = 0


class SeparationError(FitError):
    """The covariates predict the treatment perfectly."""


class TooFewRowsError(FitError):
    """An arm's outcome model would pass through every one of its rows."""


class ChoiceError(FitError):
    """K cannot be chosen. The arguments are the reason and the number of donors."""


class SubgroupError(FitError):
    """No row of the target is left in the subgroup."""


class LearnerError(ValueError):
    """A user's model failed, or gave what cannot be used. Drawing again would hide that."""

    outcome = 0


class NoMatchError(FitError):
    """Strata or a caliper leave no row of the target with a match."""


class TrimError(FitError):
    """Trimming leaves an arm without rows."""


class FollowUpError(FitError):
    """An arm's last rows are censored before the horizon."""


class TooFewDrawsError(ValueError):
    """Too few bootstrap draws, which the argument counts, hold all of some estimates."""
