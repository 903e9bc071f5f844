"""Running EconML's estimators for `compare`."""

import copy
from typing import Any

import numpy as np
from econml.dr import ForestDRLearner, LinearDRLearner
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.estimator.plan import Plan
from dowhy_amw.core.models.model import FOLDS
from dowhy_amw.core.models.scores import as_probabilities
from dowhy_amw.core.regression.glm import Regression
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED, Sample
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.question import Question
from dowhy_amw.inputs.study import Study
from dowhy_amw.planning.models import make_plan


def run_rival(
    estimator: Any, study: Study, sample: Sample, options: Options
) -> tuple[float, float | None, str]:
    """Return the estimate, its standard error if there is one, and a note.

    ``estimator`` is the name of a DR learner, to get AMW's models, or a user's own estimator.
    """
    seed = options.random_state % 2**31
    notes = []
    arguments: dict[str, Any] = {}
    if study.cluster is not None and sample.together is not None:
        arguments["groups"] = sample.together
    if sample.weight is not None:
        arguments["sample_weight"] = sample.weight
        notes.append("Its interval treats the weights as EconML does")
    if study.outcome.known is not None:
        notes.append("It takes the weighted outcome as observed")
    if isinstance(estimator, str):
        plan = make_plan(Question([study], sample, ARMS, None), options)
        learner = _dr_learner(estimator == "LinearDRLearner", plan, sample, options, seed)
        arguments["W"] = np.arange(len(sample.rows))[:, None]
        notes.append(f"Scores clipped at {learner.min_propensity:g}")
    else:
        learner = _users_learner(estimator, sample, seed)
    features = _features(estimator, study.whole_design(), sample)
    learner.fit(sample.outcome, sample.arm, X=features, **arguments)

    if not sample.is_all_target:
        notes.append("Its conditional effects averaged over the target")
    estimate, error, note = _mean_over_target(learner, features, sample)
    if not np.isfinite(estimate):
        raise ValueError(f"{type(learner).__name__} gave the estimate {estimate}.")
    notes += [note] if note else []
    if error is not None and study.cluster is not None:
        notes.append("The interval may ignore the clusters")
    return estimate, error, "; ".join(notes)


def _users_learner(estimator: Any, sample: Sample, seed: int) -> Any:
    learner = copy.deepcopy(estimator)
    if getattr(learner, "random_state", 0) is None:
        learner.random_state = seed
    if sample.num_levels > 2 and not getattr(learner, "discrete_treatment", True):
        raise ValueError("The treatment has several levels. Set discrete_treatment=True.")
    return learner


def _features(estimator: Any, design: Design, sample: Sample) -> Floats | None:
    """Return what an estimator gets as X."""
    if isinstance(estimator, str) and estimator == "LinearDRLearner":
        # The ATE needs no features, and the others need features of full rank.
        basis = Regression.of(design.matrix[sample.rows]).basis[1:].T
        return basis if not sample.is_all_target and basis.size else None
    if design.blocks:
        return np.asarray(_without_reference_labels(design)[sample.rows])
    return np.zeros((len(sample.rows), 1)) if isinstance(estimator, str) else None


def _mean_over_target(
    learner: Any, features: Floats | None, sample: Sample
) -> tuple[float, float | None, str]:
    """Average the conditional effects. Asked through DoWhy for the ATT, EconML gives the ATE."""
    rows = None if features is None else features[sample.in_target]
    if rows is not None and sample.weight is not None:
        shares = sample.mass[sample.in_target] / sample.mass[sample.in_target].sum()
        if type(learner) is not LinearDRLearner or learner.featurizer is not None:
            effects = np.ravel(learner.effect(rows, T0=CONTROL, T1=TREATED))
            return float(shares @ effects), None, "It offers no interval for a weighted mean"
        # A linear effect's weighted mean is its value at the weighted mean.
        rows = (shares @ rows)[None]
    estimate = float(np.mean(learner.effect(rows, T0=CONTROL, T1=TREATED)))
    try:
        summary = learner.ate_inference(rows, T0=CONTROL, T1=TREATED)
        error = float(np.ravel(summary.stderr_mean)[0])
    except AttributeError:
        return estimate, None, "It offers no interval"
    is_bound = summary.mean_pred_stderr is None
    return estimate, error, "The interval is EconML's conservative bound" if is_bound else ""


def _without_reference_labels(design: Design) -> Floats:
    is_reference = [
        block.codes is not None and len(block.labels) > 1 and not j
        for block in design.blocks
        for j in range(len(block.labels))
    ]
    return design.matrix[:, ~np.array(is_reference, dtype=bool)]


def _dr_learner(is_linear: bool, models: Plan, sample: Sample, options: Options, seed: int) -> Any:
    folds = options.cross_fit if options.cross_fit and options.cross_fit > 1 else FOLDS
    shared = {
        "model_propensity": _Score(models, sample, seed),
        "model_regression": _Outcomes(models, sample, seed),
        "cv": folds,
        "mc_iters": options.cross_fit_repeats if options.cross_fit_repeats > 1 else None,
        "random_state": seed,
    }
    if is_linear:
        return LinearDRLearner(**shared)
    return ForestDRLearner(**shared, n_jobs=options.n_jobs)


class _SharedModel(BaseEstimator):
    """One of AMW's models as EconML calls it. W holds positions, so each keeps its own columns.

    EconML would otherwise fit one outcome model for both arms, and one set of columns for both
    models. The sample carries the survey weights that EconML also passes to ``fit``.
    """

    def __init__(self, models: Plan, sample: Sample, seed: int) -> None:
        self.models = models
        self.sample = sample
        self.seed = seed

    def __sklearn_clone__(self) -> "_SharedModel":
        return type(self)(self.models, self.sample, self.seed)

    def _train(self, rows: Floats) -> Sample:
        return self.sample.resampled(np.bincount(rows.astype(int), minlength=len(self.sample.rows)))


class _Score(ClassifierMixin, _SharedModel):
    def fit(self, features: Floats, arms: Ints, sample_weight: Any = None) -> "_Score":
        logits = self.models.score.model.logits(
            self._train(features[:, -1]), self.sample.rows, self.seed
        )
        self.probabilities_ = as_probabilities(logits).T
        self.classes_ = np.arange(self.sample.num_levels)
        return self

    def predict_proba(self, features: Floats) -> Floats:
        return self.probabilities_[features[:, -1].astype(int)]

    def predict(self, features: Floats) -> Ints:
        return self.predict_proba(features).argmax(axis=1)


class _Outcomes(RegressorMixin, _SharedModel):
    """After the row numbers, EconML appends an indicator of each level but control."""

    def fit(self, features: Floats, outcome: Floats, sample_weight: Any = None) -> "_Outcomes":
        train = self._train(features[:, -self.sample.num_levels])
        rows = self.sample.rows
        self.outcomes_ = [
            self.models.outcomes[0].model.outcomes(train, a, rows, self.seed) for a in ARMS
        ]
        return self

    def predict(self, features: Floats) -> Floats:
        rows, treated = features[:, -self.sample.num_levels :].T[:2]
        control, under_treatment = (values[rows.astype(int)] for values in self.outcomes_)
        return np.where(treated, under_treatment, control)
