"""The warning that many resamples could not be fitted."""

from collections.abc import Iterator

from dowhy_amw.alerts import MANY_LOST_DRAWS, Doubt


def about_draws(redrawn: int, kept: int) -> Iterator[Doubt]:
    """Yield a doubt if many bootstrap draws could not be fitted."""
    return many_redrawn(redrawn, kept, "bootstrap draws", "the interval may be too narrow")


def many_redrawn(redrawn: int, kept: int, what: str, consequence: str) -> Iterator[Doubt]:
    """Yield a doubt if the resamples that were kept no longer stand for all."""
    if redrawn > MANY_LOST_DRAWS * kept:
        yield Doubt(
            f"{redrawn} of {redrawn + kept} {what} could not be fitted and were redrawn, so "
            f"{consequence}. An arm or subgroup is too small for the models, or the arms barely "
            "overlap. Use fewer covariates or more rows."
        )
