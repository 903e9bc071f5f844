"""The joint model's tuned numbers, each with its reason. Sizes are in sds of the noise."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class JointSettings:
    """The defaults are those of ``score_adjustment="joint"``."""

    # Groups of the basis and shapes to leave out, by name, so that their worth can be measured.
    left_out: frozenset[str] = frozenset()

    # The shapes.

    # A line is the richer shape, so it starts with half the chance of a difference or a ratio.
    line_odds: float = 0.5
    # The prior sd of the effect's slope in the untreated outcome, which has no units.
    line_sd: float = 0.5
    # No row's effect under a ratio is less than this share of the mean, as predictions are noisy.
    least_slope: float = 0.05
    # A shape with less weight is not worth solving for.
    least_shape_weight: float = 0.01

    # The fixed priors. Those of the stacks' terms are in core/flexible/settings.py.

    # Wide enough to shrink nothing, and finite so that every system has a solution.
    free_sd: float = 100.0

    # The curves, with length scales in sds of what they run along.

    # A shorter curve in the score showed no gain beside this one.
    score_length: float = 2.0
    prediction_length: float = 1.5
    # At quantiles, and as many evenly spaced, so that thin tails have knots too.
    knots_of_each_kind: int = 16
    # The share of a curve's prior variance that its columns keep. The rest would only cost time.
    variance_kept: float = 0.9999
    # The effect may turn at these many sds of the logit, on either side.
    turns: tuple[float, ...] = (0.0, 0.5, 1.0)
    # A turn goes on up to here, so that one stray score cannot carry the effect away.
    furthest_turn: float = 3.0

    # The priors that are averaged over.

    # A group's root mean square is half-Cauchy with this median, on a grid of 16 from end to end.
    usual_scale: float = 0.3
    scale_range: tuple[float, float] = (0.01, 30.0)
    # The expected number of a sparse group's columns that are included. The last stands for all.
    numbers_included: tuple[float, ...] = (1, 4, 16, math.inf)
    # The chance that a group of the effect is absent. All are, with a further chance of a half.
    chance_absent: float = 0.3

    # The allowance for a bend in the effect that no data could show.

    allowance_length: float = 1.0
    # Its size, as a share of the effect's own, or of the noise if that is smaller.
    allowance: float = 0.5
    # A turn is seen only in part, and shrunk, so this many times as much may be unseen.
    unseen_per_seen_turn: float = 3.0

    # The model of the noise.

    # A quiet stretch, such as one without events, may count this many times as much as a usual one.
    heaviest_precision: float = 2.0
    # No arm counts as this many times quieter than the two together.
    quietest_arm: float = 100.0
    # The log variance's slopes have a prior sd of about 0.3.
    variance_penalty: float = 10.0
    # One outlier moves those slopes no more than this many rows do.
    heaviest_outlier: float = 20.0
    # The most of the noise that clusters may explain. Some of it is always a row's own.
    largest_cluster_share: float = 0.95

    # The leverage.

    # This many rows, whose own arm was least likely, get their own. The others share the rest.
    leverage_rows: int = 1000
    # Beyond this, a residual says too little to be scaled up by 1 / sqrt(1 - h).
    most_leverage: float = 0.9
