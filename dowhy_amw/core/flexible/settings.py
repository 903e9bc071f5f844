"""The flexible models' tuned numbers, each with its reason."""

from dataclasses import dataclass

LINEAR = "linear"
PRODUCTS = "products"
SURFACE = "smooth surface"
TREES = "boosted trees"
EDGES = "edge search"

# The priors with which either adjustment fits the stacks' terms and kernels again.

# What a fitted model missed of a term has a t statistic of about this: in one arm, and in both.
MISSED_T_IN_ARM = 4.0
MISSED_T = 5.0
# A kernel's values lie within 0 and 1, so its coefficient's prior has this many sds of the noise.
KERNEL_SD = 3.0
# With fewer rows the priors narrow, because a refit then costs more variance than it saves bias.
AFFORDABLE_FROM = 1000


@dataclass(frozen=True)
class StackSettings:
    """The defaults are those of the flexible preset."""

    # Any of SURFACE, TREES and EDGES to leave out, so that their worth can be measured.
    left_out: frozenset[str] = frozenset()

    # The whole stack.

    # This many rows settle a choice between models, and more would only cost time.
    enough_rows: int = 20_000
    # Coefficients from this many rows are precise enough for the trees to finish.
    most_rows: int = 250_000
    # The stack must beat its linear part by this many standard errors. It was tuned on the rows
    # that judge it, so it gains about one by chance.
    clear_gain: float = 1.5

    # The score of the study's own rows is the mean of the folds' models, unless that overfits.

    # The rows that the smaller arm needs for each parameter of a score that has seen them.
    rows_per_parameter: float = 5
    # Bends found in a random treatment fit about five times as much noise as signal, and weak real
    # ones once or twice as much. Those still need the balance that the mean gives.
    noise_per_signal: float = 2.5

    # The linear part, and the levels of large factors. A grid of penalties is geometric, from the
    # first number to the second, and the third is its length. The held rows choose among them.

    linear_penalties: tuple[float, float, int] = (1e4, 1e-2, 13)
    # The least penalty falls with the training rows' variance, until rounding would take over.
    least_variance: float = 1e-4
    level_penalties: tuple[float, float, int] = (100, 0.1, 7)
    # Scaled up so, the constant and the arm are all but unpenalised.
    arm_scale: float = 30.0
    # The arm's products with the covariates are expected to be small.
    interaction_scale: float = 0.25

    # The search among products.

    # The best of thousands of useless terms has a squared t statistic of about this.
    term_threshold: float = 16.0
    # Products of more pieces are seldom found, and each further piece multiplies the search.
    most_pieces: int = 3
    # The search ends after so many rounds, or so many without a gain on the held rows.
    most_rounds: int = 16
    rounds_of_patience: int = 2
    # The cost of a round: the terms that a new piece may multiply, those of them that are plain
    # lines, the products that are then weighed exactly, and the most that may enter.
    most_parents: int = 40
    line_parents: int = 6
    shortlist: int = 60
    terms_per_round: int = 10
    # A round takes the terms that gain this share of what its first did. Others can wait.
    share_of_first: float = 0.08
    # A term must spread over about this many rows, or it fits outliers.
    least_rows_of_term: int = 8
    # A step moves from its quantile if that gains this many variances of the noise.
    worth_moving: float = 3.0

    # The smooth surface.

    # In more columns than this, no row has near neighbours.
    surface_columns: int = 10
    # These bound its cost, which is that of a regression on the kernels.
    surface_centres: int = 150
    surface_rows: int = 100_000
    surface_penalties: tuple[float, float, int] = (1e2, 1e-5, 15)
    # The rows' mean squared distance from their centre, in length scales, which sets the width.
    kernel_spread: float = 0.8
    # The metric needs only rough gradients, so it is learnt from a small and lightly penalised fit.
    metric_rows: int = 3000
    metric_centres: int = 80
    metric_rounds: int = 4
    metric_penalty: float = 0.003
    # A little under the square root, so that a weak direction survives to the next round.
    metric_stretch: float = 0.4

    # The trees only finish what the other parts began, so they are small and slow.

    tree_columns: int = 24
    leaves: int = 8
    learning_rate: float = 0.1
    least_rows_of_leaf: int = 10
    leaf_penalty: float = 5.0
    columns_per_tree: float = 0.5
    # The held rows judge them in steps, and stop them after so many steps without a gain.
    trees_per_step: int = 5
    most_steps: int = 60
    steps_of_patience: int = 3
    # Finding the bins costs as much as twenty trees, and so many rows give each bin fifteen.
    least_rows_for_bins: int = 4000

    # The edge search.

    # It tries every signed sum of two or three of so many columns, on so many rows, and refines
    # the best few.
    summed_columns: int = 8
    scanned_rows: int = 4000
    edge_starts: int = 4
    # In pure noise it finds a squared t statistic of up to about 4 for each weight.
    edge_threshold: float = 12.0
    cost_of_a_weight: float = 4.0
    # A step is blurred over these many sds in turn, so that it can slide to where the edge is.
    blurs: tuple[float, float, int] = (0.4, 0.02, 14)
    # A step is fitted, and its jump is measured, on the rows within these many sds of it.
    fitted_within: float = 0.5
    measured_within: float = 0.3
    # A weight under this share of the largest may be noise.
    small_weight: float = 0.2
    # Sums that correlate more than these are the same edge, and the same start.
    same_edge: float = 0.98
    same_start: float = 0.8

    # What is handed on to the joint model, whose cost is the square of its width.

    most_terms: int = 120
    most_kernels: int = 100
    # With many rows, fewer columns keep the memory in bounds.
    most_cells: int = 30_000_000
    # The kernels are handed on if the surface has this share of the blend.
    share_to_keep_kernels: float = 0.1

    def rows_for_bins(self, size: int) -> int:
        """Return how many of some rows set the trees' bins. A third holds some of any leaf."""
        return min(max(size // 3, self.least_rows_for_bins), self.enough_rows)
