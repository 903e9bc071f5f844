"""The stage that all outcomes share: fit the score, trim, and sort the rows for matching."""

from dataclasses import dataclass, replace

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.stack import Stack
from dowhy_amw.core.matching.pools import MatchScale, Pool, build_pools
from dowhy_amw.core.matching.trimming import Trim, Trimming
from dowhy_amw.core.models.cross_fitting import check_arms, cross_fit
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.models.predictors import BuiltIn, Model
from dowhy_amw.core.models.scores import Scores
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import Sample


@dataclass(frozen=True, eq=False)
class Matches:
    """A sample with its scores sorted, ready for any K.

    Attributes
    ----------
    sample : Sample
        After trimming, with the rows that have no match marked.
    scores : Scores
    pools : dict
        A `Pool` for each donor arm.
    trimming : Trimming or None
    """

    sample: Sample
    scores: Scores
    pools: dict[int, Pool]
    trimming: Trimming | None


@dataclass(frozen=True, eq=False)
class ScoreModel:
    """How to fit the score and match on it. With one fold, it is not cross-fitted."""

    model: Model
    folds: int = 1
    match_on: MatchScale = "logit"
    trim: Trim | None = None
    caliper: float | None = None

    def match(self, sample: Sample, runner: Runner) -> Matches:
        """Return the matches. The runner seeds the folds and the learners, and runs the folds.

        Raises
        ------
        FitError
            If an arm is empty, or the arms do not overlap at all.
        """
        check_arms(sample)
        trimming = None
        if self.trim is not None:
            trimming = Trimming.of(self.trim, sample, self.logits(sample, runner)[0])
            sample = sample.resampled(sample.counts * trimming.kept)
        scores = Scores.of(sample, *self.logits(sample, runner))
        sample, pools = build_pools(sample, scores, self.match_on, self.caliper)
        return Matches(sample, scores, pools, trimming)

    def logits(self, sample: Sample, runner: Runner) -> tuple[Floats, tuple[Stack, ...]]:
        """Return each level's log odds against control, and any stacks behind them."""
        if isinstance(self.model, Flexible):
            return self.model.stacked_logits(sample, self.folds, runner)
        return cross_fit(self.model.logits, sample, self.folds, runner), ()

    def tuned_as(self, earlier: Matches) -> "ScoreModel":
        """Return the model with the tuning of an earlier fit, perhaps of other data."""
        if not isinstance(self.model, Flexible):
            return self
        return replace(self, model=self.model.tuned_as(earlier.scores.stacks))

    def warmed(self, full: Matches) -> "ScoreModel":
        """Return the model for resamples, which start from the full sample's fit."""
        if not isinstance(self.model, BuiltIn):
            return self.tuned_as(full)
        before = full.sample if full.trimming is None else full.trimming.before
        logits = (full.trimming or full.scores).logits
        return replace(self, model=self.model.warmed_score(before, logits))
