"""The public data sets."""

import os
from pathlib import Path

import causaldata
import pandas as pd
import pytest

from examples.paper_studies import STUDIES

CPS_COVARIATES = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]
FILES = {"actg": "ACTG175.txt", "rhc": "rhc.csv", "email": "trials/email.csv.gz"}


def public_file(study):
    folder, name = os.environ.get("DOWHY_AMW_DATA"), FILES.get(study)
    if name and not (folder and Path(folder, name).is_file()):
        pytest.skip(f"{name} is not distributed here: set DOWHY_AMW_DATA to a folder that has it")
    return name and Path(folder, name)


def load(study):
    """Return a frame with the treatment a and the outcome y, and its covariates."""
    if study != "cps":
        return STUDIES[study].load(public_file(study)), STUDIES[study].covariates
    treated = causaldata.nsw_mixtape.load_pandas().data.query("treat == 1")
    frame = pd.concat([treated, causaldata.cps_mixtape.load_pandas().data]).drop(columns="data_id")
    return frame.astype(float).rename(columns={"treat": "a", "re78": "y"}), CPS_COVARIATES
