"""Which preset or restriction a warning advises, as the manual does for the same trouble."""

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.estimate import Preset
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.options.learners import is_users


def advised_preset(fit: Fit) -> Alert:
    """Return the flexible preset, or the robust one for a user who brought a model or a score."""
    options = fit.options
    has_own = is_users(options.propensity_model) or is_users(options.outcome_model)
    preset = (
        Preset.ROBUST() if has_own or options.propensity_score is not None else Preset.FLEXIBLE()
    )
    if options.score_adjustment or options.preset != "paper":
        return Preset.WITHOUT_ADJUSTMENT(preset=preset)
    return preset


def usual_restriction(fit: Fit) -> str:
    """Return the option that leaves out the rows with extreme scores."""
    return 'trim="crump"' if fit.sample.num_levels == 2 else "caliper=0.2"
