"""The section on DoWhy's refuters."""

from typing import Any

import numpy as np

from dowhy_amw.formatting import p_text, rounded, span
from dowhy_amw.report.elements import PageTable, Section, Text

_FEW_SIMULATIONS = 10
_STAYS = "The new estimate should stay near the original one."
_VANISHES = "The new estimate should be near zero."
# What DoWhy's description of each refuter holds, what that refuter does, and what to expect.
_REFUTERS = {
    "placebo": f"The treatment was replaced by a random one. {_VANISHES}",
    "dummy": "The outcome was replaced by one with a known effect.",
    "random common cause": f"A column of noise was added to the covariates. {_STAYS}",
    "subset": f"The analysis was repeated on random subsets of the rows. {_STAYS}",
    "bootstrap": f"The analysis was repeated on resamples of the rows. {_STAYS}",
    "unobserved": "A confounder was simulated. The change shows how much one like it would matter.",
    "sensitivity": "These are the bounds on the effect under an unmeasured confounder.",
}


def refutation_section(refutations: list[Any], estimates: list[float]) -> Section:
    """Return it, unless a refutation is of none of these estimates."""
    text = (
        "A refuter changes the data in a way whose result is known, so it can reveal a faulty "
        "analysis. Passing does not show that all confounders were measured."
    )
    rows = [_refutation_row(refutation, estimates) for refutation in refutations]
    table = PageTable(["Refuter", "Original", "New", "How to read it"], rows, has_prose=True)
    return Section("Refutations", [Text(text), table])


def _refutation_row(refutation: Any, estimates: list[float]) -> list[str]:
    name = str(refutation.refutation_type).removeprefix("Refute:").strip()
    reading = next((text for key, text in _REFUTERS.items() if key in name.lower()), "")
    refuter = getattr(refutation, "refuter", None)
    original = float(np.ravel(refutation.estimated_effect)[0])
    if "dummy" in name.lower():
        # DoWhy puts the dummy outcome's true effect in the place of the estimate.
        reading += f" The new estimate should be near {rounded(original)}."
        original = np.nan if refuter is None else float(refuter._estimate.value)
    if not (np.isnan(original) or np.isclose(original, estimates, rtol=1e-9, atol=0).any()):
        raise ValueError(
            f"The refutation {name!r} is of another estimate, {original:.6g}. Add only those of "
            "the estimate that is reported."
        )
    if (sensitivity := getattr(refutation, "sensitivity", None)) is not None:
        reading += (
            f" It explains {sensitivity.outcome_share:.1%} of the outcome and "
            f"{sensitivity.treatment_share:.1%} of the treatment, with a correlation of "
            f"{sensitivity.correlation:g} between the two."
        )
    p_value = (refutation.refutation_result or {}).get("p_value", np.nan)
    count = getattr(refuter, "_num_simulations", None)
    if count is not None and count < _FEW_SIMULATIONS:
        reading += (
            f" A p-value needs at least {_FEW_SIMULATIONS} simulations, and this had {count}."
        )
    elif np.isfinite(p_value):
        # From 100 simulations DoWhy counts them, and so cannot show less than one in that many.
        is_floor = count is not None and count >= 100 and p_value < 2 / count
        shown = f"p < {2 / count:.2g}" if count and is_floor else p_text(p_value)
        reading += f" A small p-value would signal a fault; here {shown}."
    after = np.ravel(refutation.new_effect).astype(float)
    new = rounded(after[0]) if len(after) == 1 else span((after.min(), after.max()), None)
    return [name, "not recorded" if np.isnan(original) else rounded(original), new, reading.strip()]
