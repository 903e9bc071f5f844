"""The texts of the warnings about an estimate and its interval."""

from dowhy_amw.alerts.alert import AMWWarning, BiasWarning, Code, OverlapWarning

_A_BIAS = "a bias of about {size:2s}, {direction} (the standard error is {error:2s}), because "
_LEAVES_OUT = "The interval for {outcome:name} probably leaves out " + _A_BIAS
_MISSED_TERMS = "the built-in models miss a bend or an interaction in {culprits:names}"
_FLEXIBLE_OR_TERMS = '.\nUse `preset="flexible"`, or add such terms with a formula.'
_TO_ONE_SIDE = "matches lie to one side in the propensity score"
_WITHOUT_BALANCING = (
    "Without balancing, {subject} gets this warning, whose cause may remain: {alert}"
)
# It is a `BiasWarning` only where the two estimates differ.
LEFT_OUT_MODIFIER = (
    "The treatment {treatment:name} is still related to {columns:names} given the adjustment set, "
    "and the estimate for {outcome:name} is {estimate} without that effect modifier{adjusted}.\nIf "
    "it came after treatment, keep the estimate without it, but if it is a confounder, adjust for "
    "it with CausalModel(..., common_causes={causes!r}){further}."
)


class PresetAdvice(Code):
    """Phrases that advise a preset."""

    FLEXIBLE = '`preset="flexible"`'
    ROBUST = '`preset="robust"`'
    WITHOUT_ADJUSTMENT = "{preset} without a score_adjustment of your own"


class Bias(Code):
    """The interval probably leaves out a bias."""

    SURVEY_WEIGHTS = (
        _LEAVES_OUT
        + 'the `sample_weight` goes with the outcome.\nUse more matches, as `k="rule"` does, or '
        "coarser strata."
    )
    ALONG_SCORE = (
        _LEAVES_OUT
        + _TO_ONE_SIDE
        + ".\nTry {preset}, which corrects for that and widens the interval."
    )
    MISSED_TERMS = _LEAVES_OUT + _MISSED_TERMS + _FLEXIBLE_OR_TERMS
    ALONG_SCORE_AND_MISSED_TERMS = (
        _LEAVES_OUT + _TO_ONE_SIDE + " and " + _MISSED_TERMS + _FLEXIBLE_OR_TERMS
    )
    WITHIN_TOLERANCE = (
        _LEAVES_OUT
        + "the outcome model misses a covariate for which the tolerance of {tolerance:g} is too "
        "wide.\nGive the outcome model every covariate, or use `balance_tolerance=0`."
    )
    STEEP_CURVE = (
        "The interval for {outcome:name} may leave out "
        + _A_BIAS
        + "the outcome bends more and more towards the last rows that can be matched.\nRestrict "
        "the population with `{restriction}`, or model the bend, as with a formula."
    )
    SMALL_LABELS = (
        "The covariate {column:name} has only about {size:.0f} rows to a label, so if the outcome "
        "depends much on it, the bias can be several standard errors.\nUse the built-in models "
        'without cross-fitting, as `preset="robust"` does, and put any bends and interactions in a '
        "formula."
    )
    MODIFIER_LEFT_OUT = LEFT_OUT_MODIFIER
    WITHOUT_BALANCING = _WITHOUT_BALANCING.replace("{subject}", "the estimate is {estimate:3s} and")
    MODELS_DISAGREE = (
        "The joint model and the arm-by-arm one disagree on {outcome:name}: they give "
        "{estimate:3s} and {cautious:3s}, and the difference has a standard error of "
        '{error:2s}.\nReport the cautious answer of `score_adjustment="gp"`, or try {restriction}.'
    )

    @property
    def category(self) -> type[AMWWarning]:
        return BiasWarning


class Overlap(Code):
    """Many rows have no counterpart. The codes after the third are phrases."""

    POOR = (
        "Poor overlap for {treatment:name}: {count} of the {total} target rows have almost no "
        "counterpart in the other arm{who}, so the estimate rests on "
        "extrapolation{allowance}.\n{otherwise} {remedies:else}."
    )
    WIDE_BOUND = (
        "The sensitivity bound is wide, because rows with no overlap give {share:.0%} of the "
        "inverse weights' mean square.\nUse `{restriction}` for a bound on the rows that can be "
        "compared."
    )
    AFTER_TREATMENT = (
        "The estimate is biased if {columns:names} was measured after treatment, which may be why "
        "it varies only among the {arm} rows. Leave it out of the covariates, unless it was fixed "
        "before treatment, as eligibility is."
    )
    IF_BEFORE_TREATMENT = "If {columns:names} was fixed before treatment, try"
    ABOVE_ALL = " (above all those with {conditions:or})"
    WHO = "Those without {arm} rows nearby differ from that arm in having {differences:listed}. "
    DIFFERENCE = "{condition} ({share:.0%} against {other_share:.0%})"
    RESTRICTION = (
        "`{option}`, which keeps {kept.target_rows} target rows, {kept.share_stranded:.0%} of them "
        "without a counterpart"
    )
    TOO_NARROW = " and its interval may be too narrow"
    TARGET = '`target="{target}"`, if the effect on the {arm} answers your question'
    PRESET = "{preset}, whose interval allows for the extrapolation"
    NO_RESTRICTION = "a narrower population, defined by the covariates on which the arms differ"

    @property
    def category(self) -> type[AMWWarning]:
        return OverlapWarning


class RowPhrase(Code):
    """Phrases that describe rows by one covariate."""

    HAS_LABEL = "{column:label}"
    EQUALS = "{column_and_value:valued}"
    OVER = "{column:label} over {value:4s}"
    AT_MOST = "{column:label} at most {value:4s}"
    UNDER = "{column:label} under {value:4s}"
    LATE = "a late or long {column:label}"
    EARLY = "an early or short {column:label}"


class Matching(Code):
    """The matches may not stand for the target."""

    UNMATCHED = (
        "{count} of {total} target rows have no match{limits:joined}, so the estimate describes "
        "only the other {matched}. Report that, or loosen the matching."
    )
    WITHIN_CALIPER = " within the caliper of {caliper:g}"
    WITHIN_STRATA = " in their exact stratum of {columns:names} (in {count} {strata})"
    UNSEEN_LABELS = (
        "{num_labels} labels of {column:name} never occur among the {arm} rows ({labels:values}), "
        "so the effect is extrapolated for {count} of the {total} target rows.\nGroup rare labels, "
        "or leave those rows out with `exact={column!r}`."
    )
    MEANS_DIFFER = (
        "Matching left {column:name} out of balance by {imbalance:.2f} standard deviations, so the "
        "estimate is biased if the outcome model is wrong in that covariate.\nTry {remedies:else}."
    )
    WITHOUT_BALANCING = _WITHOUT_BALANCING.replace("{subject}", "the matching")
    OUT_OF_REACH = (
        "The tolerance of {tolerance:g} standard deviations is out of reach for {columns:names}, "
        "and {worst:name} is still out of balance by {imbalance:.2f}, which biases the estimate if "
        "the outcome model is wrong there.\nTry {remedies:else}."
    )
    REACHED_BY = "`{option}`, which on this score reaches the tolerance in {rows} target rows"
    WIDER_TOLERANCE = "`balance_tolerance={tolerance:g}`, if that is close enough for you"
    COARSER_STRATA = "coarser exact strata, since no weight moves between them"
    GROUP_LABELS = "grouping any rare labels"
    RARE_LABELS = (
        "{count} labels of {columns:names} are too rare to be balanced and differ between the arms "
        "by up to {imbalance:.2f} standard deviations, which biases the estimate if the outcome "
        "model misses their effect.\nGroup rare labels, or match within them with `exact`."
    )
    FLEXIBLE_SCORE = '`preset="flexible"`, whose models can bend'
    SHAPES_DIFFER = (
        "After matching, the distribution of {column:name} still differs between the arms (the "
        "Kolmogorov-Smirnov distance is {distance:.2f}), so the estimate is biased if the outcome "
        'model is wrong there.\nUse `preset="flexible"`, give the covariate a spline with a '
        "formula, or keep only the range that both arms share."
    )
    REVERSED_SCORE = (
        "The propensity score {column:name} averages {treated:.3g} among the treated and "
        "{control:.3g} among controls, so it may be reversed.\nGive the probability of "
        "treatment_value={treatment_value!r}."
    )
    GRID_TOO_LARGE = (
        "An arm of {treatment:name} has only {donors} rows to match from, so `k_grid` can go up to "
        "{largest}, and the choice of K left out {left_out:values}.\nRemove those from k_grid."
    )


class Interval(Code):
    """The interval rests on too little."""

    SKEWED = (
        "The outcome {outcome:name} is skewed and few rows carry the estimate, so the interval "
        "is too short {side}.\nTry {preset}, which allows for skewness."
    )
    FEW_CLUSTERS = (
        "{column:name} has only {total} clusters, {treated} with treated rows and {control} with "
        "controls, and with so few the intervals tend to be too narrow. Report the number of "
        "clusters, and treat a borderline result with caution."
    )
    FEW_CARRY = (
        "A few {units} carry the estimate, because they are large or heavily weighted{where}, so "
        "the interval is wide and unreliable: one alone gives {share:.0%} of the variance, which "
        "has about {freedom:.0f} degrees of freedom.\nLook at the rows with the index "
        "{index:values}, {remedy}."
    )
    HUGE_OUTCOME = (
        "The outcome {outcome:name} is extreme in {rows}, which gives {share} of the variance and "
        "makes the estimate unreliable.\nSee the index {index:values}, where it is "
        "{values:listed}, and correct a slip or else report the estimate with and without it."
    )
    CHECK_OUTCOMES = "and check their outcomes, which are far from what the models predict"
    CAP_WEIGHTS = "and consider capping the largest weights"
    TRIM = 'whose scores are extreme for their arm, and consider `trim="crump"`'
    CLUSTERS_OF = "clusters of {column:name}"
    SMALL_K = (
        "K = {k} is too small for the bootstrap to be trusted: its theory needs many matches per "
        'row.\nUse a K of {needed} or more, through k or k_grid, or `inference="analytic"`.'
    )
    FEW_DRAWS = (
        "{count} bootstrap draws are too few for a {percent:g}% interval: this is their range, "
        "which is too narrow.\nSet `num_simulations={needed:.0f}` at the very least."
    )
    REDRAWN = (
        "{redrawn} of {total} {what} could not be fitted and were redrawn, so {consequence}. Use "
        "fewer covariates or more rows."
    )


class System(Code):
    """Something that the package needs is missing."""

    NO_TREES = (
        "LightGBM could not be loaded, so the flexible models have no boosted trees, and the "
        "estimate is valid but may differ from that on another system.\nInstall the OpenMP library "
        "with 'brew install libomp' on macOS or 'apt-get install libgomp1' on Debian or Ubuntu "
        "(the error was: {reason})."
    )


class Events(Code):
    """Events are too few, too seldom observed, or impossibly many."""

    FEW = (
        "There are few {what} for {outcome:name}, {treated} among the treated and {control} among "
        "the controls, so the interval is unreliable. Report these counts, and use few covariates."
    )
    NO_RESIDUALS = (
        "The outcome {outcome:name} is constant or predicted perfectly in the {arm} arm, so the "
        "interval may be too narrow.\nUse fewer outcome_covariates or more rows."
    )
    FEW_AT_RISK = (
        "Only {count} {arm} rows are still at risk at the horizon {horizon:g}, so the interval "
        "is unreliable. Choose an earlier horizon."
    )
    HEAVY_ROW = (
        "Some {arm} rows had so little chance of a known {outcome:name} that one of them stands "
        "for {weight:.0f} rows, and the interval is unreliable. Use an earlier horizon or visit, "
        "or fewer covariates."
    )
    OUT_OF_REACH = (
        "About {share:.0%} of the target had almost no chance of being followed to the horizon "
        "{horizon:g}, mainly because of {column:name}, so their risk rests on proportional "
        "hazards. Check that an earlier horizon gives a similar answer."
    )
    IMPOSSIBLE = (
        "The estimate is impossible for {outcome:name}: it has a mean of {treated:.3g} if treated "
        "and {control:.3g} if not, where a risk or mean must lie from {low:g} to {high:g}. "
        "Check the overlap, and use fewer covariates."
    )
