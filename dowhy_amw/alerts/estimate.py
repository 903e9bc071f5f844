"""The texts of the warnings about an estimate and its interval."""

from dowhy_amw.alerts.alert import AMWWarning, BiasWarning, Code, OverlapWarning

_A_BIAS = "a bias of about {size:2s}, {direction}; the analytic standard error is {error:2s}. "
_LEAVES_OUT = "The interval for {outcome:name} probably leaves out " + _A_BIAS
_MISSED_TERMS = (
    "The built-in models miss a bend or an interaction in {culprits:names}, which affects the "
    "outcome and is still out of balance after matching."
)
_FLEXIBLE_OR_TERMS = '\nUse `preset="flexible"`, or add such terms with a formula.'
_TO_ONE_SIDE = (
    "Matches lie to one side in the propensity score, where the outcome model may be wrong."
)
_WITHOUT_BALANCING = (
    "The weights were balanced, which equalises the covariates' means and nothing else. Without "
    "that, {subject} gets the following warning, whose cause may remain. {alert}"
)
# It is a `BiasWarning` only where the two estimates differ.
LEFT_OUT_MODIFIER = (
    "The treatment {treatment:name} is still related to {columns:names} given the adjustment set. "
    "Such an effect modifier may be a confounder, or may come after treatment, and no data can "
    "tell which. The estimate for {outcome:name} keeps to the graph, leaves it out, and is "
    "{estimate}. {adjusted}.\nIf it is a confounder, adjust for it with "
    "CausalModel(..., common_causes={causes!r}), or in a graph by arrows from it to the treatment "
    "and the outcome.{further} If it came after treatment, keep this estimate, and do not use the "
    "effects in its groups."
)


class PresetAdvice(Code):
    """Phrases that advise a preset."""

    FLEXIBLE = '`preset="flexible"`'
    ROBUST = '`preset="robust"`'
    WITHOUT_ADJUSTMENT = "{preset} without a score_adjustment of your own"


class Bias(Code):
    """The interval probably leaves out a bias."""

    SURVEY_WEIGHTS = _LEAVES_OUT + (
        "The `sample_weight` goes with the outcome, and a row's few matches cannot reflect it.\n"
        'Use more matches, as `k="rule"` does, or coarser strata.'
    )
    ALONG_SCORE = (
        _LEAVES_OUT
        + _TO_ONE_SIDE
        + "\nTry {preset}, which corrects for that and widens the interval."
    )
    MISSED_TERMS = _LEAVES_OUT + _MISSED_TERMS + _FLEXIBLE_OR_TERMS
    ALONG_SCORE_AND_MISSED_TERMS = (
        _LEAVES_OUT + _TO_ONE_SIDE + " " + _MISSED_TERMS + _FLEXIBLE_OR_TERMS
    )
    WITHIN_TOLERANCE = _LEAVES_OUT + (
        "The outcome model misses the effect of a covariate, so even the difference of "
        "{tolerance:g} standard deviations that the balancing allows is too much.\nGive the "
        "outcome model every covariate, or use `balance_tolerance=0`."
    )
    STEEP_CURVE = (
        "The interval for {outcome:name} may leave out "
        + _A_BIAS
        + (
            "The outcome bends more and more towards the last rows that can be matched, and may "
            "go on beyond them.\nRestrict the population with `{restriction}`, or model the bend, "
            "as with a formula."
        )
    )
    SMALL_LABELS = (
        "The covariate {column:name} has only about {size:.0f} rows to a label, and "
        "cross-fitting learns each label's level from fewer still. If the outcome depends much on "
        "it, the bias can be several standard errors.\nUse the built-in models without "
        'cross-fitting, as `preset="robust"` does, and put any bends and interactions in a formula.'
    )
    MODIFIER_LEFT_OUT = LEFT_OUT_MODIFIER
    WITHOUT_BALANCING = _WITHOUT_BALANCING.replace("{subject}", "the estimate is {estimate:3s} and")
    MODELS_DISAGREE = (
        "The joint model and the arm-by-arm one disagree on {outcome:name}: they give "
        "{estimate:3s} and {cautious:3s}, and the difference has a standard error of {error:2s}. "
        "The effect may change where one arm is absent.\nReport the cautious answer of "
        '`score_adjustment="gp"`, or try {restriction}.'
    )

    @property
    def category(self) -> type[AMWWarning]:
        return BiasWarning


class Overlap(Code):
    """Many rows have no counterpart. The codes after the third are phrases."""

    POOR = (
        "Poor overlap for {treatment:name}: of the {total} target rows, {stranded:and} (within "
        "{distance:g} on the logit of the score), and {beyond} lie beyond all of them. "
        "{who:joined}The estimate rests on the outcome model's extrapolation, and its interval "
        "{allowance}. See `result.overlap()`.{question:joined}\n{otherwise} {remedies:else}."
    )
    WIDE_BOUND = (
        "The sensitivity bound is for a population that includes rows with no overlap. Those "
        "with almost no counterpart give {share:.0%} of the inverse weights' mean square, so the "
        "bound is wide and rests on a few extreme scores.\nWith `{restriction}` it is for the "
        "rows that can be compared."
    )
    AFTER_TREATMENT = (
        "Was {columns:names} measured after treatment? It is the same in every {other} row and "
        "varies only among the {arm} rows, as a record of take-up does. If so, leave it out of the "
        "covariates: adjusting for it biases the estimate, and no trim or other target mends that. "
        "If it was fixed before treatment, as eligibility is, keep it."
    )
    ASKED_FIRST = " {alert}"
    STRANDED = "{count} {have} fewer than {needed} {arm} rows nearby"
    WHO = "Those without {arm} rows nearby differ from that arm in having {differences:listed}. "
    DIFFERENCE = "{condition} ({share:.0%} against {other_share:.0%})"
    RESTRICTION = (
        "`{option}`, which on this score keeps {kept.target_rows} target rows, "
        "{kept.share_stranded:.0%} of them without a counterpart, and effective sizes of "
        "{kept.effective_treated:.0f} treated and {kept.effective_control:.0f} controls"
    )
    ALLOWED_FOR = "is only as good as that"
    NOT_ALLOWED_FOR = "may be too narrow"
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
        "{count} of {total} target rows have no match{limits:joined}, and left the target. The "
        "estimate describes the other {matched}. Report that, or loosen the matching."
    )
    WITHIN_CALIPER = " within the caliper of {caliper:g}"
    WITHIN_STRATA = " in their exact stratum of {columns:names} (in {count} {strata})"
    UNSEEN_LABELS = (
        "{num_labels} labels of {column:name} never occur among the {arm} rows "
        "({labels:values}), and {count} of the {total} target rows have them. Their effect is "
        "extrapolated from the other rows.\nGroup rare labels, or leave those rows out with "
        "`exact={column!r}`."
    )
    MEANS_DIFFER = (
        "Matching left {column:name} out of balance by {imbalance:.2f} standard deviations, with "
        "effective sample sizes of {treated:.0f} treated and {control:.0f} controls. The "
        "estimate is biased if the outcome model is wrong in that covariate. See "
        "`result.balance()`.\nTry {remedies:else}."
    )
    WITHOUT_BALANCING = _WITHOUT_BALANCING.replace("{subject}", "the matching")
    OUT_OF_REACH = (
        "The tolerance of {tolerance:g} standard deviations is out of reach for {columns:names}, "
        "and {worst:name} is still out of balance by {imbalance:.2f}. An arm has too few rows like "
        "the target's to carry the weight. The estimate is "
        "biased if the outcome model is wrong in what is left. See `result.balance()`.\nTry "
        "{remedies:else}."
    )
    REACHED_BY = "`{option}`, which on this score reaches the tolerance in {rows} target rows"
    WIDER_TOLERANCE = "`balance_tolerance={tolerance:g}`, if that is close enough for you"
    COARSER_STRATA = "coarser exact strata, since no weight moves between them"
    GROUP_LABELS = "grouping any rare labels"
    RARE_LABELS = (
        "{count} labels of {columns:names} differ between the arms by over {limit:g} standard "
        "deviations, and by up to {imbalance:.2f}. They were not balanced, since each has fewer "
        "than {needed} matched rows in an arm. The estimate is biased if they matter to the "
        "outcome and its model misses that.\nGroup rare labels, or match within them with "
        "`exact`."
    )
    FLEXIBLE_SCORE = '`preset="flexible"`, whose models can bend'
    SHAPES_DIFFER = (
        "After matching, the distribution of {column:name} still differs between the arms, with "
        "a Kolmogorov-Smirnov distance of {distance:.2f}. The estimate is biased if the outcome "
        'model is wrong there.\nUse `preset="flexible"`, give the covariate a spline with a '
        "formula, or keep only the range that both arms share."
    )
    REVERSED_SCORE = (
        "The propensity score {column:name} averages {treated:.3g} among the treated and "
        "{control:.3g} among controls, so it may be reversed.\nIt must be the probability of "
        "treatment_value={treatment_value!r}."
    )
    GRID_TOO_LARGE = (
        "K is chosen on half-samples and an arm of {treatment:name} has only {donors} rows to "
        "match from, so `k_grid` can go up to {largest}. Left out: {left_out:values}.\n"
        "Remove those from k_grid."
    )


class Interval(Code):
    """The interval rests on too little."""

    SKEWED = (
        "The outcome {outcome:name} is skewed and few rows carry the estimate, so the interval "
        "is too short {side}.\nTry {preset}, which allows for skewness."
    )
    FEW_CLUSTERS = (
        "{column:name} has only {total} clusters, {treated} with treated rows and {control} with "
        "controls. With fewer than {needed}, or {needed_in_an_arm} in an arm, intervals tend to "
        "be too narrow. Report the number of clusters, and treat a borderline result with "
        "caution."
    )
    FEW_CARRY = (
        "A few {units} carry the estimate, because they are large or heavily weighted{where}: "
        "one alone gives {share:.0%} of its variance. That leaves the standard error with few "
        "degrees of freedom (about {freedom:.0f}), so the interval is wide and unreliable.\nThe "
        "rows that give most have the index {index:values}. {remedy}."
    )
    HUGE_OUTCOME = (
        "The outcome {outcome:name} is extreme in {rows}: over {factor} times as far from the "
        "median as in any other. That gives {share} of the estimate's variance, so the estimate "
        "and its interval are unreliable.\nSee the index {index:values}, where it is "
        "{values:listed}. If that is a slip or a code for a missing value, correct it. If it is "
        "real, report the estimate with and without it."
    )
    CHECK_OUTCOMES = "Their outcomes are far from what the models predict, so check those"
    CAP_WEIGHTS = "Check the weights, and consider capping the largest"
    TRIM = 'Their scores are extreme for their arm, so consider `trim="crump"`'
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
        "{redrawn} of {total} {what} could not be fitted and were redrawn, so {consequence}. An "
        "arm or subgroup is too small for the models, or the arms barely overlap. Use fewer "
        "covariates or more rows."
    )


class System(Code):
    """Something that the package needs is missing."""

    NO_TREES = (
        "The flexible models were fitted without their boosted trees, because LightGBM could not "
        "be loaded. The estimate is valid, but may differ from that on another system.\nIt needs "
        "the OpenMP library: run 'brew install libomp' on macOS, or 'apt-get install libgomp1' on "
        "Debian or Ubuntu. The error was: {reason}"
    )


class Events(Code):
    """Events are too few, too seldom observed, or impossibly many."""

    FEW = (
        "There are few {what} for {outcome:name}: {treated} among the treated and {control} "
        "among the controls. With under {needed} in an arm, the interval is unreliable and the "
        "models can fit noise. Report these counts, and use few covariates."
    )
    NO_RESIDUALS = (
        "The outcome {outcome:name} is constant or predicted perfectly in the {arm} arm. "
        "Matching has no residuals to correct there, and the interval may be too narrow.\nUse "
        "fewer outcome_covariates or more rows."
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
        "{horizon:g}, mainly because of {column:name}. For those rows the answer rests on the "
        "hazard model, which assumes that their later hazard is proportional to that of the "
        "others. Check that an earlier horizon gives a similar answer."
    )
    IMPOSSIBLE = (
        "The estimate is impossible for {outcome:name}: it has a mean of {treated:.3g} if "
        "treated and {control:.3g} if not, where a risk or mean must lie from {low:g} to "
        "{high:g}. The models extrapolate, or events are too few. See `result.overlap()`, and use "
        "fewer covariates."
    )
