"""Whether the number of matches can be supplied, and trusted."""

from collections.abc import Iterator

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.estimate import Interval, Matching
from dowhy_amw.core.choice.selection import NUM_SPLITS, NUM_VARIANCE_DRAWS, largest_candidate
from dowhy_amw.core.sample import Sample
from dowhy_amw.estimation.analysis import check_redrawn
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.study import Study

_LEAST_K_TO_BOOTSTRAP = 4


def require_donors(study: Study, sample: Sample, options: Options) -> None:
    """Raise if the K that the user asked for cannot be supplied."""
    donors = sample.num_donors()
    few = f"an arm of {study.treatment.name!r} has only {donors} rows to match from"
    if isinstance(options.k, int) and options.k > donors:
        raise ValueError(f'k={options.k}, but {few}. Use a k of at most {donors}, or k="rule".')
    if options.k_grid is not None and options.k_grid[0] > largest_candidate(sample):
        raise ValueError(
            f"K is chosen on half-samples and {few}, so k_grid can go up to "
            f"{largest_candidate(sample)}. Give it smaller values."
        )


def check_choice_of_k(fit: Fit) -> Iterator[Alert]:
    """Yield an alert if candidates were left out, or many resamples could not be fitted."""
    largest = largest_candidate(fit.sample)
    if left_out := [k for k in fit.plan.k_grid or () if k > largest]:
        yield Matching.GRID_TOO_LARGE(
            treatment=fit.study.treatment.name,
            donors=fit.sample.num_donors(),
            largest=largest,
            left_out=left_out,
        )
    if fit.selection is not None:
        kept = NUM_VARIANCE_DRAWS + NUM_SPLITS
        yield from check_redrawn(
            fit.selection.redrawn, kept, "resamples for choosing K", "the choice is unreliable"
        )


def has_small_k(fit: Fit) -> bool:
    """Say whether rows take too few matches for the bootstrap's theory."""
    # Where scores tie heavily, a row shares many matches whatever K is.
    tie_size = min(pool.matcher.mean_tie_size for pool in fit.matched.pools.values())
    return max(fit.k, tie_size) < _LEAST_K_TO_BOOTSTRAP


def check_small_k(fit: Fit) -> Iterator[Alert]:
    """Yield an alert if the user asked for such a K. The summary mentions one that we chose."""
    is_users_choice = isinstance(fit.plan.k, int) or fit.plan.k_grid is not None
    if is_users_choice and has_small_k(fit):
        yield Interval.SMALL_K(k=fit.k, needed=_LEAST_K_TO_BOOTSTRAP)
