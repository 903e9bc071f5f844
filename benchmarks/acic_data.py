"""The 2016 causal inference competition, read from the folder acic2016 in DOWHY_AMW_DATA."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

SETTINGS = range(1, 78)


@cache
def table(name: str) -> pd.DataFrame:
    """Return one of the four files that docs/development.md describes."""
    path = Path(os.environ.get("DOWHY_AMW_DATA", "."), "acic2016", name)
    if not path.is_file():
        raise SystemExit(f"{path} is missing. See docs/development.md for the source and layout.")
    return pd.read_csv(path)


def load(setting: int) -> tuple[pd.DataFrame, list[str], float]:
    """Return a setting's frame, its covariates and the sample's ATT, in sds of the outcome."""
    covariates, sets = table("covariates.csv.gz"), table("sets.csv.gz")
    y = sets[f"y{setting}"]
    truth = table("truth.csv").set_index("setting").sample_att[setting]
    frame = covariates.assign(a=sets[f"a{setting}"], y=y / y.std())
    return frame, list(covariates), float(truth / y.std())


def arrays(setting: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the encoded covariates, the treatment and the outcome, for other libraries."""
    frame, covariates, _ = load(setting)
    x = pd.get_dummies(frame[covariates], drop_first=True).to_numpy(float)
    return x, frame.a.to_numpy(), frame.y.to_numpy()
