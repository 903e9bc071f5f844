"""A frame in, a result out."""

from collections.abc import Hashable, Iterable
from typing import Any, overload

from dowhy_amw.analyse import analyse, analyse_design
from dowhy_amw.inputs.options.parsing import parse_design_options, parse_options
from dowhy_amw.inputs.question import Question, Target
from dowhy_amw.inputs.reading import read_studies
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables, outcome_names
from dowhy_amw.results.arms import ArmResults, result_of
from dowhy_amw.results.design import StudyDesign
from dowhy_amw.results.several import AMWResults
from dowhy_amw.results.single import AMWResult

_ARGUMENTS = ("target", "treatment_value", "control_value")


@overload
def estimate_amw(
    frame: Any,
    treatment: Hashable,
    outcome: list[Any],
    covariates: Iterable[Hashable],
    *,
    target: Target = "ate",
    treatment_value: Any = 1,
    control_value: Any = 0,
    **options: Any,
) -> AMWResults: ...


@overload
def estimate_amw(
    frame: Any,
    treatment: Hashable,
    outcome: Hashable,
    covariates: Iterable[Hashable],
    *,
    target: Target = "ate",
    treatment_value: list[Any],
    control_value: Any = 0,
    **options: Any,
) -> ArmResults: ...


@overload
def estimate_amw(
    frame: Any,
    treatment: Hashable,
    outcome: Hashable,
    covariates: Iterable[Hashable],
    *,
    target: Target = "ate",
    treatment_value: Any = 1,
    control_value: Any = 0,
    **options: Any,
) -> AMWResult: ...


def estimate_amw(
    frame: Any,
    treatment: Hashable,
    outcome: Hashable | list[Any],
    covariates: Iterable[Hashable],
    *,
    target: Target = "ate",
    treatment_value: Any = 1,
    control_value: Any = 0,
    **options: Any,
) -> AMWResult | AMWResults | ArmResults:
    r"""Estimate a treatment's effect with the Augmented Match Weighted estimator.

    Each row is matched to the K rows of the other arm with the nearest propensity scores. With
    outcome models :math:`u_0` and :math:`u_1`, residuals :math:`R`, and :math:`M` the number of
    times that a row is used as a match, the ATE is estimated by

    .. math:: \frac{1}{n} \sum_i [u_1(X_i) - u_0(X_i) + (2A_i - 1) (1 + M_i / K) R_i].

    Parameters
    ----------
    frame : DataFrame
        Of pandas, polars, pyarrow or another library that narwhals reads. It is not changed.
    treatment : column name
    outcome : column name, or list of them
        A list, such as one column for each visit, shares one score and one set of draws.
    covariates : list of column names, or formula
        What to adjust for, in the order that your own models get them. With none, the estimate
        is the difference in means.
    target : {"ate", "att", "atc"} or callable, default "ate"
        The population. A function of the frame marks a subgroup, such as
        ``lambda df: df.age > 40``; it must not depend on the treatment or the outcome.
    treatment_value, control_value : default 1 and 0
        The two levels to compare. Rows at other levels stay in the population of the ATE. A list
        as ``treatment_value`` compares each of those arms with the control, in one population.
    **options
        See below.

    Returns
    -------
    AMWResult
        Or for a list of outcomes `AMWResults`, and for a list of two or more arms `ArmResults`.

    Other Parameters
    ----------------
    preset : {"paper", "robust", "flexible"}, default "paper"
        "robust" fills in ``k="rule"``, ``score_adjustment="gp"`` and ``inference="analytic"``,
        where they are not given. "flexible" has models that tune themselves,
        ``score_adjustment="joint"`` and balanced weights, and is the one to use on real data.
    k : int, "cv" or "rule", default "cv"
        Matches per row. "cv" chooses by cross-validation, and "rule" takes three times the
        square root of the smaller arm's size, or six times if the weights are then balanced.
    k_grid : list of int, optional
        The candidates. The default is up to 16 values from 1 to the square root of n.
    k_criterion : {"squared_gap", "mean_gap", "debiased"}, default "squared_gap"
        How a candidate's squared bias is estimated.
    reselect_k : bool, default False
        Choose K again in each bootstrap draw and each refuter's refit.
    match_on : {"logit", "probability"}, default "logit"
    propensity_covariates, outcome_covariates : list of column names or formula, optional
        That model's columns, in place of ``covariates``. A formula starts with a tilde, as in
        ``"~ age + I(age**2) + sex:age"``.
    covariate_selection : {"outcome", "double"}, optional
        Keep the covariates that a lasso of the outcome picks; "double" adds the treatment's.
    propensity_model, outcome_model : "flexible", scikit-learn estimator or pipeline, optional
        In place of the built-in logistic and linear models. Your own are cloned and seeded.
        None leaves the choice to the preset.
    propensity_score : column name, optional
        Each row's probability of ``treatment_value``, computed elsewhere.
    cross_fit : int or bool, optional
        Folds for both models. The default is five for a user's model and none for a built-in.
    cross_fit_repeats : int, default 1
        How many times the folds are drawn. The estimate is the mean of the repeats, and their
        spread widens the analytic interval.
    score_adjustment : bool, "spline", "gp" or "joint", default False
        Add a line in the logit of the score to each arm's outcome model. "spline" lets it bend.
        "gp" fits a Gaussian process, and widens the interval by its uncertainty. "joint" fits one
        baseline and one shrunken effect to both arms, so that each informs the other.
    sample_effect : bool, default False
        Give the interval for the mean effect in the rows at hand, and not in the population that
        they came from. It is analytic only.
    inference : {"bootstrap", "analytic"}, optional
        The default is the bootstrap, or with a user's model the analytic variance.
    cluster : column name, optional
        Groups of rows that are not independent, such as a survey's sampling units.
    sample_weight : column name, optional
        Survey weights. Their scale does not matter.
    exact : column name or list of them, optional
        Matches stay within these strata. A row with no match leaves the target.
    trim : float, pair of float, "common" or "crump", optional
        Keep the rows whose score is within bounds, then fit and match on those.
    caliper : float, optional
        The furthest match, in standard deviations of the logit. A row with none leaves the target.
    balance_tolerance : float or False, optional
        The largest standardised mean difference that the weights may leave in any covariate. They
        are changed as little as possible, and no arm loses over half of its effective size. The
        flexible preset sets 0.05, and the others False, which leaves the weights alone.
    event : column name, optional
        How each row's follow-up ended: 1 or True for the event, and 0 or False for censoring.
        The outcome is then the follow-up time.
    event_value : optional
        The label of the event of interest. Every other label but the censored one competes
        with it, and the effect is on its cumulative incidence.
    censored_value : label or list of them, default 0 or False
    horizon : float or timedelta
        With ``event``, the time by which the effect is measured.
    measure : {"risk", "rmst"}, default "risk"
        With ``event``, compare risks or restricted mean survival times. With competing events,
        the latter is the time not lost to the event of interest.
    censoring_covariates : list of column names or formula, optional
        What censoring or dropout depends on. The default is the covariates of either model.
    missing : {"raise", "drop", "indicator", "pass"}, default "raise"
        Refuse gaps in the covariates, use the complete rows, fill the gaps and mark where they
        were, or hand them to flexible models or your own as they are.
    missing_outcomes : "weight", optional
        Keep the rows that lack an outcome, and weight the others for dropout.
    num_simulations : int, default 500
        Bootstrap draws.
    confidence_level : float, default 0.95
    random_state : int, numpy Generator or RandomState, optional
        Without it a fresh seed is drawn, and kept as ``result.random_state``.
    n_jobs : int, optional
        Workers for draws, splits and folds, as in joblib. It does not affect the answer.
    progress : bool, optional
        Show a bar on long runs. The default is to do so in a terminal or a notebook.

    Raises
    ------
    ValueError
        If the data or an option cannot be used. The message gives the cause and a remedy.
    """
    parsed = parse_options(options, _ARGUMENTS)
    table = Table(frame)
    arms = treatment_value, control_value
    several = outcome_names(table, outcome)
    outcomes: list[Any] = several or [outcome]
    studies = read_studies(table, Variables(treatment, outcomes, covariates, arms=arms), parsed)
    analyses = analyse(Question.of_each_arm(studies, target, *arms), parsed)
    return AMWResults(analyses) if len(several or ()) == len(analyses) else result_of(analyses)


def check_design(
    data: Any,
    treatment: Hashable,
    covariates: Iterable[Hashable],
    *,
    target: Target = "ate",
    treatment_value: Any = 1,
    control_value: Any = 0,
    **options: Any,
) -> StudyDesign:
    """Fit the score and match, without an outcome, to settle the overlap and the balance first.

    With the same rows, K and seed, `estimate_amw` gives the same scores and matches.

    Parameters
    ----------
    data : DataFrame
    treatment, covariates, target, treatment_value, control_value
        As for `estimate_amw`, for one arm.
    **options
        Those of `estimate_amw` that concern the score and the matches; any other is refused.
        ``k`` is a number or "rule", which is the default here.

    Returns
    -------
    StudyDesign
    """
    parsed = parse_design_options(options, _ARGUMENTS)
    arms = treatment_value, control_value
    studies = read_studies(Table(data), Variables(treatment, [], covariates, arms=arms), parsed)
    question, *others = Question.of_each_arm(studies, target, *arms)
    if others:
        raise ValueError(
            "check_design takes one arm, and not a list as treatment_value. Call it for each arm."
        )
    return StudyDesign(analyse_design(question, parsed))
