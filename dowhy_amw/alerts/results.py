"""The texts of the warnings about what is derived from an estimate."""

from dowhy_amw.alerts.alert import Code

_SOME_GROUPS = "{count} of {total} groups "
_FEWER_GROUPS = " Use fewer effect modifiers or fewer quantiles."


class Groups(Code):
    """Some groups' effects are unreliable."""

    ONE_ARM = (
        _SOME_GROUPS
        + (
            "hold rows of one arm only ({groups:values}), so their effects are extrapolated by "
            "the outcome models."
        )
        + _FEWER_GROUPS
    )
    FEW_ROWS = (
        _SOME_GROUPS
        + "have fewer than {needed} rows ({groups:values}), so their intervals are unreliable, or "
        "missing for a single row." + _FEWER_GROUPS
    )
    FEW_CLUSTERS = (
        _SOME_GROUPS
        + "have fewer than {needed} clusters ({groups:values}), so their intervals and the test "
        "are unreliable, or missing for a single cluster. Use fewer groups."
    )
    NO_EVENTS = (
        _SOME_GROUPS
        + "have an arm with no events, or with nothing else ({groups:values}), so their intervals "
        "come from the rule of three and are only rough. Use fewer groups."
    )
    OFTEN_MISSED = (
        _SOME_GROUPS
        + "are so small that many bootstrap draws miss them ({groups:values}), which makes their "
        "intervals too narrow, or missing with fewer than two draws." + _FEWER_GROUPS
    )
    NOT_MODELLED = (
        "The column {column:name} is in neither model, so its groups may be confounded.\nIf it was "
        "measured before treatment, add it to the covariates, and if it is a predicted effect, use "
        "conditional_effects(held_out=True) with from_ranking=True instead."
    )
    BEYOND_COVARIATES = (
        "The column to group by is in neither model, and it goes with {column:name} beyond what "
        "the covariates explain, so its groups may be confounded.\nIf it was measured before "
        "treatment, add it to the covariates, and otherwise do not group by it."
    )
    FLATTER_THEMSELVES = (
        "The groups are ranges of this result's own predicted effects, so they may differ even if "
        "the effect does not.\nRank the rows by conditional_effects(held_out=True), and pass "
        "from_ranking=True."
    )
    NO_RATIO = (
        _SOME_GROUPS
        + "have an arm whose risk or mean is not above zero ({groups:values}), so their ratio is "
        "missing. Use their difference."
    )
    NO_BALANCE = (
        "{count} groups of {column:name} lack matched rows of an arm ({groups:values}), and are "
        "left out of the table. Use fewer groups."
    )


class Pooling(Code):
    """The results do not look like those of one analysis, imputed anew."""

    METHODS_DIFFER = (
        "The pooled results differ in {differing:values}, so their spread is not due to the "
        "imputations alone. Run the same analysis on each imputed data set."
    )
    SAME_DATA = (
        "The pooled estimates are equal or come from the same data, so the interval allows for "
        "no missing data. Check that each result is of another imputation, and that the "
        "imputations are random draws."
    )
    GROUPS_LOST = (
        "Some imputations lack the groups {groups:values}, which are left out of the table. Merge "
        "them with others."
    )
    IN_SOME = "In {count} of {total} imputations: {alert}"


class Derived(Code):
    """A further figure is out of range, or missing."""

    IMPOSSIBLE_RISKS = (
        "The estimated risks of {outcome:name}, {treated:.3g} if treated and {control:.3g} if not, "
        "are not both inside 0 to 1, so they cannot be trusted. Use fewer covariates, and check "
        "the overlap."
    )
    RATIO_UNDEFINED = (
        "In {count} of {total} bootstrap draws a {what} of {outcome:name} reached {ends}, so the "
        "interval of the ratio may reach zero or infinity. Report the difference."
    )
    NO_MEDIAN = (
        "The {arms} curve does not fall to a half by the horizon {horizon:g}, so its median is "
        'unknown and is given as NaN.\nUse a later horizon, or `measure="rmst"`.'
    )
    STRONG_BENCHMARK = (
        "A confounder as strong as {columns:names} could explain all of the treatment, so no bound "
        "holds, and the one shown is for a share of {share}. Choose a weaker benchmark."
    )
    IMPOSSIBLE_EFFECTS = (
        "The effect is impossible in {count} of {total} rows, where the final model extrapolates: "
        "it reaches {largest:.3g}, and {outcome:name} lies from {low:g} to {high:g}. Use a "
        "featurizer that bounds X, such as QuantileTransformer, or another model_final."
    )
    FAR_ROWS = (
        "{count} of {total} rows of X lie far outside the fitted range of {columns:names}, so "
        "their effects are extrapolated and should not be used. Check the units, or leave those "
        "rows out."
    )
    RIVALS_FAILED = (
        "These methods failed, and have no estimate: {methods:values}. Read why in the column "
        "'error'."
    )
    RIVALS_IMPOSSIBLE = (
        "The estimate is impossible for {methods:values}. Read why in the column 'note', and do "
        "not use it."
    )
    REPORT_NAME = (
        "The report is written as HTML, whatever the name {name!r} suggests. End the name in "
        ".html, and open that file in a browser or a word processor."
    )


class Rules(Code):
    """A rule for whom to treat, or its value, may mislead."""

    NO_ANSWER = (
        "The rule has no answer for {count} of {total} rows, which get a missing value, because in "
        "{columns:names} they have a label, a gap or an infinite value that the study did not "
        "have. Correct those, or give the rows a default."
    )
    FAR_FROM_STUDY = (
        "In {count} of {total} rows, the values of {columns:names} are far from those of the "
        "study, so the rule may not hold there. Check that their units are the same."
    )
    THIN = (
        "The rows that the rule {side} hold few {what}, {treated} among the treated and {control} "
        "among the controls, so their effect is mostly extrapolated and the intervals are "
        "unreliable. Judge a broader rule."
    )
    FLATTERS_ITSELF = (
        "The {role} picks exactly the rows that this result's own predictions do, so if it was "
        "made from them, its gain here is too high.\nReport the cross-fitted gain of a rule that "
        "targeting() learns, or judge this one on other data."
    )
