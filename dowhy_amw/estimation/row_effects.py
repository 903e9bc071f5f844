"""The joint model's effect in each row, of the study or of other data."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.estimator.support import is_stranded
from dowhy_amw.core.estimator.terms import MatchedSample
from dowhy_amw.core.joint.adjustment import Joint
from dowhy_amw.core.joint.basis import Inputs
from dowhy_amw.core.joint.model import JointFit
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.models.predictors import as_logits, finite_logits
from dowhy_amw.core.regression.basis import blocks
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import ARMS
from dowhy_amw.core.uncertainty.laws import Wald
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.models import joint_design
from dowhy_amw.inputs.new_rows import NewRows, strata_of
from dowhy_amw.inputs.roles.sampling import read_score
from dowhy_amw.inputs.values.table import Table

# A new row is unlike all fitted ones if a covariate passes their range by this share of it.
_BEYOND_RANGE = 0.1


def require_flexible(fit: Fit, what: str) -> None:
    """Raise unless the fit has a joint model on flexible models, which can predict any row."""
    has_score = isinstance(fit.score.model, Flexible) or fit.study.supplied_score is not None
    if not fit.study.whole_design().blocks:
        raise ValueError(f"{what} needs covariates for the effect to depend on. Name some.")
    if fit.matched.joint is None or not (has_score and isinstance(fit.outcome.model, Flexible)):
        raise ValueError(
            f'{what} needs preset="flexible", with its own propensity_model, outcome_model and '
            "score_adjustment. Estimate again with that, or use effects_by for groups that you "
            "choose."
        )


class RowEffects:
    """An analysis's effect as a function of all its covariates."""

    def __init__(self, analysis: Analysis, what: str) -> None:
        require_flexible(analysis.fit, what)
        self.analysis = analysis

    def __getstate__(self) -> dict[str, Any]:
        return {"analysis": self.analysis}

    @property
    def covariates(self) -> list[Hashable]:
        """The columns that the effect may depend on."""
        fit, (of_score, of_outcome) = self.analysis.fit, self._readers
        names = [*(of_score.variables if fit.study.supplied_score is None else ())]
        return list(dict.fromkeys([*names, *of_outcome.variables, *(fit.options.exact or ())]))

    @property
    def columns(self) -> list[Hashable]:
        """Those, and any supplied score."""
        score = self.analysis.fit.options.propensity_score
        return self.covariates + [score] * (score is not None)

    def rows(self, data: Any) -> pd.DataFrame:
        """Return the columns of some data, or with None of the study's own rows."""
        if data is None:
            return self.analysis.fit.study.further(self.columns, "covariate")
        frame = Table(data).frame(dict.fromkeys(self.columns, "covariate"))
        if not len(frame):
            raise ValueError("The data have no rows. Check the filters that produced them.")
        return frame

    def table(self, data: Any) -> pd.DataFrame:
        """Return the table that `AMWResult.conditional_effects` describes."""
        frame = self.rows(data)
        outcomes, law, is_extrapolated = self.at(frame)
        low, high = law.interval(self.analysis.fit.options.confidence_level)
        columns = {
            "estimate": law.estimate,
            "std_error": law.scale,
            "conf_low": low,
            "conf_high": high,
        }
        columns |= {"if_control": outcomes[0], "if_treated": outcomes[1]}
        return pd.DataFrame(columns | {"extrapolated": is_extrapolated}, frame.index.copy())

    @one_blas_thread()
    def at(self, frame: pd.DataFrame) -> tuple[Floats, Wald, Bools]:
        """Return the rows' outcomes under both arms, their effects' law, and the extrapolated."""
        outcome, size = self.analysis.fit.study.outcome, len(frame)
        outcomes, variances, is_extrapolated = (
            np.empty((2, size)),
            np.empty(size),
            np.empty(size, bool),
        )
        for block in blocks(size, 32):
            repeats = self.inputs(frame.iloc[block])
            found = [joint.at(inputs) for joint, inputs in repeats]
            each = np.array([own.outcomes for own in found])
            outcomes[:, block] = each.mean(axis=0)
            variances[block] = np.mean([own.variances for own in found], axis=0)
            variances[block] += (each[:, 1] - each[:, 0]).var(axis=0)
            is_extrapolated[block] = self._is_extrapolated(repeats[0][1])
        if outcome.largest_effect < np.inf:
            outcomes = outcomes.clip(*(outcome.levels or (0.0, outcome.largest_effect)))
        law = Wald(
            outcomes[1] - outcomes[0],
            np.sqrt(variances),
            self.freedom,
            limit=outcome.largest_effect,
        )
        return outcomes, law, is_extrapolated

    @property
    def freedom(self) -> float:
        """The degrees of freedom of the errors, which are few if the clusters are."""
        sample = self.analysis.fit.sample
        return len(sample.rows if sample.cluster is None else np.unique(sample.cluster)) - 1

    @one_blas_thread()
    def covariance_of_totals(self, frame: pd.DataFrame, weights: Floats) -> Floats:
        """Return the covariance of sums of some rows' effects, with weights of shape (q, rows)."""
        found = [
            joint.covariance_of_totals(inputs, weights) for joint, inputs in self.inputs(frame)
        ]
        return np.asarray(np.mean(found, axis=0))

    def inputs(self, frame: pd.DataFrame) -> list[tuple[JointFit, Inputs]]:
        """Return each repeat's joint model, with what it needs to know of some rows."""
        fit, (of_score, of_outcome) = self.analysis.fit, self._readers
        score, outcome, joint = fit.score.model, fit.outcome.model, fit.outcome.adjustment
        assert isinstance(outcome, Flexible)
        assert isinstance(joint, Joint)
        design = of_outcome.design(frame)
        x = for_score = for_joint = outcome.covariates.at(*design.dense_and_factors())
        if isinstance(score, Flexible) and score is not outcome:
            for_score = score.covariates.at(*of_score.design(frame).dense_and_factors())
        if fit.options.exact:
            design = joint_design(design, fit.study, strata_of(fit.study, frame, fit.options.exact))
            for_joint = joint.covariates.at(*design.dense_and_factors())

        def of_repeat(matched: MatchedSample) -> tuple[JointFit, Inputs]:
            stacks, [of_outcomes] = matched.scores.stacks, matched.outcome_stacks
            assert matched.joint is not None
            if stacks:
                logits = np.vstack(
                    [own.ensemble.predict(for_score.x, for_score.labels) for own in stacks]
                )
            else:
                chances = read_score(frame, fit.options.propensity_score, 2)
                logits = finite_logits(as_logits(np.array([1 - chances, chances])))
            predicted = of_outcomes.outcomes_at(x.x, x.labels)
            of_stacks = [*[for_score.x] * len(stacks), x.x]
            return matched.joint, Inputs(
                for_joint.x, for_joint.labels, logits, predicted, of_stacks
            )

        return [of_repeat(matched) for matched in fit.repeats]

    def _is_extrapolated(self, rows: Inputs) -> Bools:
        by_arm, low, high = self._support
        lacks_an_arm = np.any([is_stranded(rows.logits[0], own) for own in by_arm], axis=0)
        return np.asarray(lacks_an_arm | ((low > rows.x.T) | (high < rows.x.T)).any(axis=1))

    @cached_property
    def _support(self) -> tuple[list[Floats], Floats, Floats]:
        """Each arm's logits in rising order, and the limits of each covariate."""
        fit = self.analysis.fit
        assert fit.matched.joint is not None
        seen = fit.matched.joint.inputs
        margin = _BEYOND_RANGE * np.ptp(seen.x, axis=1)
        by_arm = [np.sort(seen.logits[0, fit.sample.arm == arm]) for arm in ARMS]
        return by_arm, seen.x.min(axis=1) - margin, seen.x.max(axis=1) + margin

    @cached_property
    def _readers(self) -> tuple[NewRows, NewRows]:
        study, options = self.analysis.fit.study, self.analysis.fit.options
        of_score = of_outcome = NewRows(study, study.outcome_design, options)
        if study.score_design is not study.outcome_design:
            of_score = NewRows(study, study.score_design, options)
        return of_score, of_outcome
