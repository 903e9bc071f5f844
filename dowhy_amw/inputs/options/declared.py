"""The options, declared once for every entry point."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from typing import Any, Literal

from sklearn import get_config

from dowhy_amw.core.estimator.plan import Criterion, Inference
from dowhy_amw.core.matching.pools import MatchScale
from dowhy_amw.core.matching.trimming import Trim
from dowhy_amw.core.unobserved.follow_up import Measure
from dowhy_amw.inputs.options.learners import FLEXIBLE

Missing = Literal["raise", "drop", "indicator", "pass"]
Selector = Literal["outcome", "double"]
Preset = Literal["paper", "robust", "flexible"]

KEEPS_GAPS = ("indicator", "pass")

_ROBUST = {"k": "rule", "score_adjustment": "gp", "inference": "analytic"}
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
    "robust": _ROBUST,
    "flexible": _ROBUST
    | {"score_adjustment": "joint", "propensity_model": FLEXIBLE, "outcome_model": FLEXIBLE}
    | {"balance_tolerance": 0.05},
}


class Trait(Enum):
    """What other code must know of an option."""

    DESIGN = "It changes the rows that count, their weights or their independence."
    NEEDS_FIT = "The target's rows or their outcomes are known only after a fit."
    LIMITS_MATCHES = "It says who may be matched to whom."


def _option(*traits: Trait) -> Any:
    return field(default=None, metadata={"traits": (Trait.DESIGN, *traits)})


@dataclass(frozen=True)
class Options:
    """Checked options; `estimate_amw` describes each. Build them with `parse_options`."""

    preset: Preset = "paper"
    k: int | Literal["cv", "rule"] = "cv"
    k_grid: tuple[int, ...] | None = None
    k_criterion: Criterion = "squared_gap"
    reselect_k: bool = False
    match_on: MatchScale = "logit"
    balance_tolerance: float | Literal[False] = False
    propensity_covariates: Collection[Hashable] | None = None
    outcome_covariates: Collection[Hashable] | None = None
    covariate_selection: Selector | None = None
    propensity_model: Any = None
    outcome_model: Any = None
    propensity_score: Hashable = None
    cross_fit: int | None = None
    cross_fit_repeats: int = 1
    score_adjustment: bool | Literal["spline", "gp", "joint"] = False
    inference: Inference = "bootstrap"
    sample_effect: bool = False
    cluster: Hashable = _option()
    sample_weight: Hashable = _option()
    exact: tuple[Hashable, ...] | None = _option(Trait.NEEDS_FIT, Trait.LIMITS_MATCHES)
    trim: Trim | None = _option(Trait.NEEDS_FIT)
    caliper: float | None = _option(Trait.NEEDS_FIT, Trait.LIMITS_MATCHES)
    event: Hashable = _option(Trait.NEEDS_FIT)
    event_value: Hashable = None
    censored_value: Hashable = 0
    horizon: Any = None
    measure: Measure = "risk"
    censoring_covariates: Collection[Hashable] | None = None
    missing: Missing = "raise"
    missing_outcomes: Literal["weight"] | None = _option(Trait.NEEDS_FIT)
    num_simulations: int = 500
    confidence_level: float = 0.95
    random_state: int = 0
    n_jobs: int | None = None
    progress: bool | None = None
    # The settings of scikit-learn when the analysis began. Every fit of a user's model gets them.
    sklearn_config: dict[str, Any] = field(default_factory=get_config, repr=False, compare=False)

    def given(self) -> dict[str, Any]:
        """Return the keywords that give these options."""
        return {name: value for name, value in vars(self).items() if name != "sklearn_config"}

    def in_use(self, trait: Trait) -> list[str]:
        """Name the options that have a trait and were given."""
        having = (
            option.name for option in fields(self) if trait in option.metadata.get("traits", ())
        )
        return [name for name in having if getattr(self, name) is not None]

    def with_fixed_k(self, k: int) -> "Options":
        """Return these options with the choice of K settled."""
        return replace(self, k=k, k_grid=None, k_criterion=Options.k_criterion)

    @property
    def has_learner(self) -> bool:
        """Whether a model is not the built-in one."""
        return self.propensity_model is not None or self.outcome_model is not None
