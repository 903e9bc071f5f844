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
        + (
            "have fewer than {needed} rows ({groups:values}). Their intervals are unreliable, or "
            "missing for a single row."
        )
        + _FEWER_GROUPS
    )
    FEW_CLUSTERS = _SOME_GROUPS + (
        "have fewer than {needed} clusters ({groups:values}). Their intervals are "
        "unreliable, or missing for a single cluster, and so is the test. Use fewer groups."
    )
    NO_EVENTS = _SOME_GROUPS + (
        "have an arm with no events, or with nothing else ({groups:values}). Their intervals "
        "are widened by the rule of three, and are only rough. Use fewer groups."
    )
    OFTEN_MISSED = (
        _SOME_GROUPS
        + (
            "are so small that many bootstrap draws miss them ({groups:values}). Their intervals "
            "are too narrow, or missing with fewer than two draws."
        )
        + _FEWER_GROUPS
    )
    NOT_MODELLED = (
        "The column {column:name} is in neither model, so its groups may be confounded.\n"
        "If it was measured before treatment and affects who is treated or who drops out, add it "
        "to the covariates and estimate again. "
        "If it was computed from these outcomes, as a predicted effect is, its groups differ by "
        "chance: rank the rows by conditional_effects(held_out=True) instead, and pass "
        "from_ranking=True."
    )
    BEYOND_COVARIATES = (
        "The column to group by is in neither model, and it goes with {column:name} in a way that "
        "the covariates do not explain, so its groups may be confounded.\nIf it was measured "
        "before treatment, add it to the covariates and estimate again. If it was measured later, "
        "or computed from these outcomes, the effects in its groups mean nothing."
    )
    FLATTER_THEMSELVES = (
        "The groups are ranges of this result's own predicted effects. If they were cut from "
        "those, the ranking has seen the outcomes, and they differ even if the effect does not.\n"
        "Rank the rows by conditional_effects(held_out=True), and pass from_ranking=True."
    )
    NO_RATIO = _SOME_GROUPS + (
        "have an arm whose risk or mean is not above zero ({groups:values}). Their ratio is "
        "missing, so use their difference."
    )
    NO_BALANCE = (
        "{count} groups of {column:name} lack matched rows of an arm ({groups:values}), and are "
        "left out of the table."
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
        "Some imputations lack the groups {groups:values}, which are left out of the table."
    )
    IN_SOME = "In {count} of {total} imputations: {alert}"


class Derived(Code):
    """A further figure is out of range, or missing."""

    IMPOSSIBLE_RISKS = (
        "The estimated risks of {outcome:name}, {treated:.3g} if treated and {control:.3g} if "
        "not, are not both inside 0 to 1. A doubly robust estimate can leave that range when "
        "events are few or the models extrapolate. Use fewer covariates, and check the overlap."
    )
    RATIO_UNDEFINED = (
        "In {count} of {total} bootstrap draws a {what} of {outcome:name} reached {ends}, and "
        "counts as that. The interval of the ratio may reach zero or infinity, so report the "
        "difference."
    )
    NO_MEDIAN = (
        "The {arms} curve does not fall to a half by the horizon {horizon:g}, so its median is "
        'unknown and is given as NaN.\nUse a later horizon, or `measure="rmst"`.'
    )
    STRONG_BENCHMARK = (
        "A confounder as strong as {columns:names} could explain all of the treatment, so no "
        "bound holds. The one shown is for a share of {share}. Choose a weaker benchmark."
    )
    IMPOSSIBLE_EFFECTS = (
        "The effect is impossible in {count} of {total} rows: it reaches {largest:.3g}, and "
        "{outcome:name} lies from {low:g} to {high:g}. The final model extrapolates. Use a "
        "featurizer that bounds X, such as QuantileTransformer, or another model_final."
    )
    FAR_ROWS = (
        "{count} of {total} rows of X lie far outside the fitted range of {columns:names}, so "
        "their effects are extrapolated and should not be used. Check the units, or leave those "
        "rows out."
    )
    RIVALS_FAILED = "These methods failed, and the column 'error' says why: {methods:values}."
    RIVALS_IMPOSSIBLE = (
        "The estimate is impossible for {methods:values}, as the column 'note' says."
    )
    REPORT_NAME = (
        "The report is written as HTML, whatever the name {name!r} suggests. End the name in "
        ".html, and open that file in a browser or a word processor."
    )


class Rules(Code):
    """A rule for whom to treat, or its value, may mislead."""

    NO_ANSWER = (
        "The rule has no answer for {count} of {total} rows, which get a missing value. In "
        "{columns:names} they have a label, a gap or an infinite value that the study did not have."
    )
    FAR_FROM_STUDY = (
        "In {count} of {total} rows, the values of {columns:names} are far from those of the "
        "study, so the rule may not hold there. Check that their units are the same."
    )
    THIN = (
        "The rows that the rule {side} hold few {what}: {treated} among the treated and "
        "{control} among the controls. Their effect is mostly extrapolated, and the intervals "
        "are unreliable. Judge a broader rule."
    )
    FLATTERS_ITSELF = (
        "The {role} picks exactly the rows that this result's own predictions do. If it was made "
        "from them, it has seen the outcomes, and its gain here is too high.\nReport the "
        "cross-fitted gain of a rule that targeting() learns, or judge this one on other data."
    )
