"""The kinds of score adjustment. Each turns an arm's residuals into corrections."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.adjustment.corrections import Correction, LinesByStratum
from dowhy_amw.core.adjustment.covariate_curves import CovariateCurves
from dowhy_amw.core.adjustment.found_shapes import FoundShapes
from dowhy_amw.core.adjustment.gaussian_process import steady_curve
from dowhy_amw.core.adjustment.netted import NettedCurves
from dowhy_amw.core.adjustment.splines import fit_spline
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.stack import Stack
from dowhy_amw.core.models.scores import without_separation
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.regression.projection import Columns
from dowhy_amw.core.sample import ARMS, Sample

_STRAY_SHARE = 1e-4
# An outcome that looks linear in more rows than this can hold little of the score's shapes, so
# their priors narrow, down to a tenth.
_LINE_TELLS_FROM, _LEAST_SCALE = 300, 0.1


@dataclass(frozen=True, eq=False)
class Adjustment:
    """No adjustment, and the interface of the others."""

    def arms(self, sample: Sample) -> list[int]:
        """List the arms under which it needs predictions."""
        return sample.donor_arms()

    def corrections(
        self, sample: Sample, arm: int, predicted: Mapping[int, Floats], score: Floats
    ) -> list[Correction]:
        """Return what to add to the predictions under ``arm``, in the order of fitting."""
        return []

    def knowing(self, of_score: Sequence[Stack], of_outcome: Sequence[Stack]) -> "Adjustment":
        """Return the adjustment that may use what the flexible models found in a sample."""
        return self

    def warmed(self, fitted: Mapping[int, Sequence[NettedCurves]]) -> "Adjustment":
        """Return the adjustment for resamples, given each arm's curves on the full sample."""
        return self


@dataclass(frozen=True, eq=False)
class Spline(Adjustment):
    """A line in the score. If it ``bends``, splines compete with the line."""

    bends: bool

    def corrections(
        self, sample: Sample, arm: int, predicted: Mapping[int, Floats], score: Floats
    ) -> list[Correction]:
        """See `Adjustment`."""
        rows = sample.members(arm)
        residuals = sample.outcome[rows] - predicted[arm][rows]
        return [
            fit_spline(self.bends, score, rows, sample.counts[rows], sample.mass[rows], residuals)
        ]


@dataclass(frozen=True, eq=False)
class GaussianProcess(Adjustment):
    """A Gaussian process in the score.

    Attributes
    ----------
    covariates : Regression, AbsorbedRegression or None
        What it is fitted beside.
    beside_predictions : bool
        Whether it is also fitted beside the predictions under both arms.
    spans_score : bool
        Whether the logit of the score is a combination of those covariates.
    bending : tuple of ndarray of shape (n,)
        The covariates that get a Gaussian process of their own.
    settings : dict or None
        For each arm and process, the weights of its settings that a resample keeps.
    shapes : ndarray of shape (q, rows of the sample), or None
        What the flexible models found.
    """

    covariates: AnyRegression | None = None
    beside_predictions: bool = False
    spans_score: bool = False
    bending: tuple[Floats, ...] = ()
    settings: dict[int, list[Floats]] | None = None
    shapes: Floats | None = None

    def arms(self, sample: Sample) -> list[int]:
        """See `Adjustment`."""
        return list(ARMS) if self.beside_predictions else sample.donor_arms()

    def corrections(
        self, sample: Sample, arm: int, predicted: Mapping[int, Floats], score: Floats
    ) -> list[Correction]:
        """See `Adjustment`."""
        rows = sample.members(arm)
        mass, residuals = sample.mass[rows], sample.outcome[rows] - predicted[arm][rows]
        found: list[Correction] = []
        given, score = score, without_separation(score)
        if sample.stratum is not None:
            # A score that is fitted across strata may mean something else in each.
            found.append(LinesByStratum(sample.stratum, score, rows, mass, residuals))
            residuals = found[0].residuals
        columns = Columns(np.ones((1, len(score))))
        if self.covariates is not None:
            columns = self.covariates.columns(sample.rows[rows], mass).take(sample.rows)
        # A stray row or two among millions is no reason to copy every column.
        is_same = score is given or np.count_nonzero(score != given) < _STRAY_SHARE * len(score)
        if not (self.spans_score and is_same):
            more = predicted.values() if self.beside_predictions else ()
            columns = columns.with_more([score, *more])
        kept = iter(() if self.settings is None else self.settings[arm])
        curve = steady_curve(columns, score, sample, rows, residuals, next(kept, None))
        found.append(curve)
        if self.bending:
            found.append(CovariateCurves(self.bending, curve, sample, next(kept, None)))
        if self.shapes is not None:
            found.append(FoundShapes(self.shapes, curve, found[-1].residuals))
        return found

    def knowing(self, of_score: Sequence[Stack], of_outcome: Sequence[Stack]) -> "GaussianProcess":
        """See `Adjustment`."""
        if not (stacks := (*of_score, *of_outcome)):
            return self
        shapes = np.vstack([stack.shapes.columns() for stack in stacks])
        if any(stack.is_linear for stack in of_outcome):
            shapes *= max(_LEAST_SCALE, min(1.0, _LINE_TELLS_FROM / shapes.shape[1]) ** 2)
        return replace(self, shapes=shapes) if len(shapes) else self

    def warmed(self, fitted: Mapping[int, Sequence[NettedCurves]]) -> "GaussianProcess":
        """See `Adjustment`."""
        settings = {arm: [curve.settings for curve in curves] for arm, curves in fitted.items()}
        return replace(self, settings=settings)
