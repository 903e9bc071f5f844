"""The plain door: a frame in, a result out."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from dowhy_amw.estimation.analysis import analyse
from dowhy_amw.estimation.models import model_covariates
from dowhy_amw.inputs.options import column_names, parse_options
from dowhy_amw.inputs.study import Target, read_study
from dowhy_amw.result import AMWResult

_ARGUMENTS = ("target", "treatment_value", "control_value")


def estimate_amw(
    frame: pd.DataFrame,
    treatment: Hashable,
    outcome: Hashable,
    covariates: Iterable[Hashable],
    *,
    target: Target = "ate",
    treatment_value: Any = 1,
    control_value: Any = 0,
    **options: Any,
) -> AMWResult:
    """Estimate a treatment's effect with the Augmented Match Weighted estimator.

    With outcome models ``u0`` and ``u1``, residuals ``R``, and ``M`` the number of times a row
    is among the K nearest, by propensity score, of a row in the other arm::

        ATE = mean(u1 - u0) + mean((2A - 1) * (1 + M/K) * R)

    Parameters
    ----------
    frame : DataFrame
        The data. They are not changed.
    treatment, outcome : column names
    covariates : list of column names
        What to adjust for. With none, the estimate is the difference in means.
    target : {"ate", "att", "atc"} or callable, default "ate"
        The population. A function of the frame marks a subgroup, such as
        ``lambda df: df.age > 40``; it must not depend on the treatment or the outcome.
    treatment_value, control_value : default 1 and 0
        The two levels to compare. Rows at other levels stay in the population of the ATE.
    **options
        See below.

    Returns
    -------
    AMWResult

    Other Parameters
    ----------------
    k : int, "cv" or "rule", default "cv"
        Matches per row. "cv" chooses by cross-validation, and "rule" takes three times the
        square root of the smaller arm's size.
    k_grid : list of int, optional
        The candidates. The default is up to 16 values from 1 to the square root of n.
    k_criterion : {"squared_gap", "mean_gap", "debiased"}, default "squared_gap"
        How a candidate's squared bias is estimated.
    reselect_k : bool, default False
        Choose K again in each bootstrap draw and each refuter's refit.
    match_on : {"logit", "probability"}, default "logit"
    propensity_covariates, outcome_covariates : list of column names, optional
        That model's columns, in place of ``covariates``.
    propensity_model, outcome_model : scikit-learn estimator or pipeline, optional
        In place of the built-in logistic and linear models. They are cloned and seeded.
    propensity_score : column name, optional
        Each row's probability of ``treatment_value``, computed elsewhere.
    cross_fit : int or bool, optional
        Folds for both models. The default is five for a user's model and none for a built-in.
    score_adjustment : bool or "spline", default False
        Add a line in the logit of the score to each arm's outcome model; "spline" lets it bend.
    inference : {"bootstrap", "analytic"}, optional
        The default is the bootstrap, or with a user's model the analytic variance.
    cluster : column name, optional
        Groups of rows that are not independent.
    missing : {"raise", "drop", "indicator"}, default "raise"
        Refuse gaps, use the complete rows, or fill the covariates and mark where.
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
    for_score, for_outcome = model_covariates(column_names(covariates), parsed)
    study = read_study(frame, treatment, outcome, for_score, for_outcome, parsed)
    return AMWResult(analyse(frame, study, target, treatment_value, control_value, parsed))
