"""The tables of several arms: their means, and their differences."""

import pandas as pd

from dowhy_amw.estimation.arms import Arms


def mean_table(arms: Arms) -> pd.DataFrame:
    """Return the table that `ArmResults.means` describes."""
    index = pd.Index(arms.values, name="arm", tupleize_cols=False)
    table = pd.DataFrame(arms.means().table(arms.level()), index).drop(columns="p_value")
    low, high = arms.fit.study.outcome.bounds
    # An estimate that is out of range stays within its interval.
    table["conf_low"] = table.conf_low.clip(lower=table.estimate.clip(upper=low))
    table["conf_high"] = table.conf_high.clip(upper=table.estimate.clip(lower=high))
    return table


def contrast_table(arms: Arms) -> pd.DataFrame:
    """Return the table that `ArmResults.contrasts` describes."""
    pairs, on_effects = arms.pairs()
    values = arms.values
    columns = {
        "arm": [values[arm] for arm, _ in pairs],
        "versus": [values[versus] for _, versus in pairs],
        **arms.table(on_effects),
    }
    return pd.DataFrame(columns)
