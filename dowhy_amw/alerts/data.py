"""The texts of the warnings that need no fit."""

from dowhy_amw.alerts.alert import Code
from dowhy_amw.alerts.estimate import LEFT_OUT_MODIFIER

_AS_INDEPENDENT = (
    ", so the interval is too narrow.\nEstimate on each imputed data set and combine the results "
    "with dowhy_amw.pool, or for repeated measurements name the person's column with `cluster`."
)
_FURTHER_LEVEL = (
    "The treatment {treatment:name} is {level!r} in {count} rows, which count as a further level"
)
_COPIES = "The rows look like copies of the same people, since "


class Column(Code):
    """One column is perhaps not what the user takes it for."""

    MISSING_CODE = (
        "The {role} {column:name} is {codes:or} in {count} of {total} rows, and otherwise from "
        "{low:g} to {high:g}, so that may be a code for a missing value, which would distort the "
        "estimate.\nIf it is, replace it by NaN."
    )
    DATES_AS_TEXT = (
        "The covariate {column:name} looks like dates stored as text ({labels:values}).\nConvert "
        "it with pandas.to_datetime."
    )
    NUMBERS_AS_LABELS = (
        "The covariate {column:name} has {count} labels that are numbers, beside {words:values}, "
        "so each gets an indicator and their order is lost.\nIf it is a measurement, convert it to "
        "numbers; read_stata does with convert_categoricals=False."
    )
    BLANK_LABEL = (
        "The covariate {column:name} is blank in {count} rows, which count as a label.\nIf they "
        'are missing, say what to do with `missing="drop"` or `missing="indicator"`.'
    )
    LOOKALIKES = (
        "The {role} {column:name} has the labels {first!r} and {second!r}, which count as two. "
        "If they are one, unify them."
    )
    ROW_NUMBER = (
        "The covariate {column:name} has a different whole number in each of {total} rows, like an "
        "identifier, to which the models would fit noise.\nLeave it out, or if it is a "
        "measurement, convert it to float."
    )
    ROUNDED_IDENTIFIERS = (
        "The {role} {column:name} is stored as floats beyond {limit:.3g}, where different "
        "identifiers round to one.\nRead it as text or as integers."
    )
    LEAK = (
        "The covariate {column:name} is a copy of the {role} {original:name}, perhaps in other "
        "units, so adjusting for it hides the effect. Remove it from the covariates."
    )
    NEARLY_A_LEAK = (
        "The covariate {column:name} is a copy of the {role} {original:name}, or nearly so, and "
        "adjusting for it may hide the effect. Remove it from the covariates, unless it was "
        "measured before treatment, as last year's value is."
    )
    CONSTANT_TERM = (
        "The term {term:name} is the same in every row, so it adds nothing to the models. Check "
        "its condition and its units, or leave it out."
    )
    NESTED_TERM = (
        "A slash in a formula means nesting, so it gave the product {term:name}.\nFor a ratio, "
        "write I({ratio})."
    )
    LEVEL_MARKS_MISSING = _FURTHER_LEVEL + (
        ' and may mark a missing value.\nIf so, replace it by NaN and use `missing="drop"`.'
    )
    LEVEL_MISSPELT = _FURTHER_LEVEL + ". If that is another spelling of {twin!r}, unify the two."
    LEVEL_RARE = _FURTHER_LEVEL + ". If that is a slip, correct it."
    CENSORED_VALUE_ABSENT = (
        "No row of the event {event:name} has the `censored_value` {absent:values}, and rows with "
        "{competing:values} count as having had a competing event. Check the labels."
    )
    NONE_CENSORED = (
        "No row of the event {event:name} is marked as censored, so rows with {competing:values} "
        "count as having had a competing event.\nIf such a label means censored, give it as "
        "censored_value."
    )
    STRAY_EVENT = (
        "The event {event:name} is {label!r} in some rows, which count as having had a competing "
        "event. If that is a slip or marks a missing value, correct it."
    )
    NEW_MISSING = (
        "The column {column:name} is missing in {count} of {total} new rows and in no fitted one, "
        "so those rows take its usual value, {usual}. Fill them in yourself if you know better."
    )


class DataSet(Code):
    """The rows or the covariates, taken together, may not suit the analysis."""

    DROPPED = (
        "Dropped {count} of {total} rows for missing values ({by_column:commas}), so the estimate "
        "is biased if they differ from the complete rows.\nTo keep them, impute and use "
        "dowhy_amw.pool{remedies:joined}."
    )
    OR_INDICATOR = ', or set `missing="indicator"` for the covariates'
    OR_WEIGHT = ', or set `missing_outcomes="weight"` for the outcome'
    COUNT_IN_COLUMN = "{column:name} in {count}"
    RETURNED = (
        "{count} rows have the outcome {outcome:name} but lack an earlier one, so they count as "
        "having dropped out at their first gap. To use them, analyse this outcome alone."
    )
    COPIES_BY_COUNTER = (
        _COPIES + "the column {column:name} numbers {count} data sets of one size" + _AS_INDEPENDENT
    )
    COPIES_BY_INDEX = (
        _COPIES + "each index label occurs {count} times with the same treatment" + _AS_INDEPENDENT
    )
    COPIES_BY_VALUES = (
        _COPIES + "all their complete columns repeat in sets of {count} rows" + _AS_INDEPENDENT
    )
    RESAMPLED = (
        "{count} rows are exact copies of others, as after resampling, so the intervals are too "
        "narrow and the effect may seem to vary.\nKeep each row once, with its number of copies as "
        "sample_weight if that should count, or name the original row's identifier with `cluster`."
    )
    START_STOP = (
        "The follow-up in {outcome:name} seems to be cut into start-stop rows, which count as "
        "censored people, so the risks are too low. Make one row for each person, with the first "
        "row's covariates and treatment, the last stop time and the last status."
    )
    SUBGROUP_BY_OUTCOME = (
        "The target's rows were picked by their outcome {outcome:name}, which the treatment may "
        "have changed, so the estimate is no causal effect. Define the subgroup by what was "
        "measured before treatment."
    )
    UNUSED_COVARIATES = (
        "Neither model adjusts for {columns:names}, so any confounding by them remains.\nAdd what "
        "confounds the effect to propensity_covariates or outcome_covariates."
    )


class Host(Code):
    """Something given to DoWhy or EconML may not do what was meant."""

    MODIFIERS_ABSENT = (
        "Effect modifiers that are not in the data are left out: {columns:names}. Check their "
        "names."
    )
    MODIFIER_LEFT_OUT = LEFT_OUT_MODIFIER
    WITH_MODIFIER = " and {estimate} with it"
    NOT_WITH_MODIFIER = ", with which the models fail"
    AND_IN_SCORE = " and add it to propensity_covariates"
    WITHOUT_OWN_SCORE = " and a supplied score that allows for it"
    UNWEIGHTED_ROWS = (
        "The learner was fitted with `sample_weight`, but this mean counts each row of X once, so "
        "it is not the weighted ATE.\nFor that, call ate() without X, and for other rows use "
        "numpy.average(effect(X), weights=...)."
    )
    NO_OPTIMISED_SET = (
        "With optimize_backdoor=True, DoWhy found no adjustment set, so the estimate's value is "
        "None. That search misses valid sets, so call identify_effect() without optimize_backdoor."
    )
    OPTIMISED_SET_REPLACED = (
        "With `optimize_backdoor=True`, DoWhy's backdoor set ({shown}) may leave a back door open "
        "or hold a mediator, so the estimate adjusts for its general adjustment set ({used}) "
        "instead.\nCall identify_effect() without optimize_backdoor."
    )
    NULL_SIMULATIONS = (
        "num_null_simulations has no effect: the p-value comes from the same draws as the "
        "interval. Set num_simulations."
    )
    SORTED_CONTROL = (
        "Taking {control!r} as control, because it sorts first.\nList the control and then the "
        "arms in categories."
    )
    SORTED_ARMS = (
        "Taking {control!r} as control and {treated!r} as the treatment, in sorted order.\nName "
        "the arms with treatment_value and control_value."
    )
    INDEX_ORDER = (
        "{first} and {second} have the same index in different orders, and rows are paired by "
        "position, so the estimate may mix up people. If it does, sort them alike."
    )
