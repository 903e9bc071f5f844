"""What a pickle keeps of some fits: the data, and whatever was slow or random to compute.

The rest, many times the size of the data, is computed again when the pickle is first used.
"""

from dataclasses import dataclass, field
from typing import Any

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.choice.selection import Selection
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.estimator.outcomes import OutcomeFit
from dowhy_amw.core.estimator.terms import MatchedSample
from dowhy_amw.core.flexible.stack import Stack
from dowhy_amw.core.matching.score_model import ScoreModel
from dowhy_amw.core.runner import Runner, one_blas_thread
from dowhy_amw.core.sample import Sample
from dowhy_amw.estimation.covariates import select_covariates
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.models import build_pipeline
from dowhy_amw.estimation.question import Question
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.reading import read_studies
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables

_Logits = dict[int, tuple[Floats, tuple[Stack, ...]]]
_Predictions = dict[int, OutcomeFit] | Stack


@dataclass(frozen=True, eq=False)
class PackedFits:
    """Fits that share a score. For each repeat it holds what any learners predicted."""

    table: Table
    variables: Variables
    options: Options
    population: str
    arm_values: tuple[Any, Any]
    subgroup: Bools | None
    k: int
    selections: list[Selection | None]
    seconds: float
    repeats: list[tuple[_Logits, list[_Predictions]]]

    @classmethod
    def of(cls, fits: list[Fit]) -> "PackedFits":
        """Pack the fits of all of a study's outcomes."""
        first = fits[0]
        return cls(
            first.study.source.only(first.study.columns_read),
            first.study.variables,
            first.options,
            "ate" if first.subgroup is not None else first.target,
            first.arm_values,
            first.subgroup,
            first.k,
            [fit.selection for fit in fits],
            first.seconds_to_fit_models,
            [
                (_logits(first, j), [_predictions(fit, j) for fit in fits])
                for j in range(len(first.repeats))
            ],
        )

    @one_blas_thread()
    def unpacked(self) -> list[Fit]:
        """Return the fits. No learner is fitted again."""
        options, studies = self.options, read_studies(self.table, self.variables, self.options)
        sample = studies[0].sample(studies[0].treatment.arms(*self.arm_values), self.population)
        studies = select_covariates(studies, sample, options)
        pipeline = build_pipeline(
            Question(studies, sample, self.arm_values, self.subgroup), options
        )
        repeats: list[list[MatchedSample]] = []
        for j, (logits, predictions) in enumerate(self.repeats):
            runner = options.fold_runner().reseeded(j)
            matches = _KeptScore(**vars(pipeline.score), kept=logits).match(sample, runner)
            pairs = zip(pipeline.outcomes, predictions, strict=True)
            repeats.append(
                [_KeptOutcome(**vars(o), kept=own).fit(matches, runner) for o, own in pairs]
            )
        asked = options, self.arm_values, self.subgroup, sample, pipeline.score
        return [
            Fit(study, *asked, outcome, own, selection, self.k, self.seconds).within_own_groups()
            for study, outcome, own, selection in zip(
                studies, pipeline.outcomes, zip(*repeats, strict=True), self.selections, strict=True
            )
        ]


def _logits(fit: Fit, repeat: int) -> _Logits:
    """Return a learner's logits by their number of rows, before any trimming and after."""
    matched = fit.repeats[repeat]
    if not fit.score.model.is_learner:
        return {}
    found: _Logits = {len(fit.given.rows): ((matched.trimming or matched.scores).logits, ())}
    return found | {len(matched.sample.rows): (matched.scores.logits, matched.scores.stacks)}


def _predictions(fit: Fit, repeat: int) -> _Predictions:
    matched = fit.repeats[repeat]
    if not fit.outcome.model.is_learner:
        return {}
    stacks = matched.outcome_stacks
    # A stack holds its own predictions.
    return stacks[0] if stacks else {a: OutcomeFit(u, u) for a, u in matched.unadjusted.items()}


@dataclass(frozen=True, eq=False)
class _KeptScore(ScoreModel):
    kept: _Logits = field(default_factory=dict)

    def logits(self, sample: Sample, runner: Runner) -> tuple[Floats, tuple[Stack, ...]]:
        return self.kept.get(len(sample.rows)) or super().logits(sample, runner)


@dataclass(frozen=True, eq=False)
class _KeptOutcome(OutcomeModel):
    kept: _Predictions = field(default_factory=dict)

    def unadjusted(self, sample: Sample, arms: list[int], runner: Runner) -> dict[int, OutcomeFit]:
        if isinstance(self.kept, Stack):
            return OutcomeFit.of_stack(self.kept)
        return self.kept or super().unadjusted(sample, arms, runner)
