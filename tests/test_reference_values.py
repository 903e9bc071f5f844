"""Values from an independent brute-force implementation, reproduced through DoWhy."""

import os
from pathlib import Path

import causaldata
import numpy as np
import pandas as pd
import pytest

from tests.helpers import Host

DEMOGRAPHICS = ["age", "educ", "black", "hisp", "marr", "nodegree"]
ACTG_COVARIATES = """age wtkg hemo homo drugs karnof oprior z30 preanti race gender str2 strat
    symptom cd40 cd80"""
RHC_COVARIATES = """age sex race edu income ninsclas cat1 das2d3pc dnr1 ca surv2md1 aps1 scoma1
    wtkilo1 temp1 meanbp1 resp1 hrt1 pafi1 paco21 ph1 wblc1 hema1 sod1 pot1 crea1 bili1 alb1 resp
    card neuro gastr renal meta hema seps trauma ortho cardiohx chfhx dementhx psychhx chrpulhx
    renalhx liverhx gibledhx malighx immunhx transhx amihx"""


def job_training(source):
    frame = source.load_pandas().data.drop(columns="data_id").astype("float64")
    return frame.rename(columns={"treat": "a", "re78": "y"})


def public_file(name):
    folder = os.environ.get("DOWHY_AMW_DATA")
    if not folder or not Path(folder, name).is_file():
        pytest.skip(f"{name} is not distributed here: set DOWHY_AMW_DATA to a folder that has it")
    return Path(folder, name)


def effects(frame, covariates, sizes, **params):
    assert (len(frame), frame.a.sum()) == sizes
    # DoWhy's default search for the smallest set is slow with this many confounders.
    host = Host(frame, covariates, method_name="maximal-adjustment")
    return [host.estimate(params, target_units=target).value for target in ("ate", "att", "atc")]


def test_nsw():
    frame = job_training(causaldata.nsw_mixtape)
    log_re75 = np.log1p(frame.re75)
    frame = frame.assign(log_re75=log_re75, age2=frame.age**2, log_re75_2=log_re75**2)
    found = effects(frame, [*DEMOGRAPHICS, "log_re75", "age2", "log_re75_2"], (445, 185), k=16)
    assert found == pytest.approx([1591.684066, 1859.545247, 1401.090534], rel=1e-6)


def test_nsw_against_cps():
    treated = job_training(causaldata.nsw_mixtape).query("a == 1")
    frame = pd.concat([treated, job_training(causaldata.cps_mixtape)])
    found = effects(frame, [*DEMOGRAPHICS, "re74", "re75"], (16177, 185), k=5)
    assert found == pytest.approx([-5041.548839, 1666.014098, -5119.143833], rel=1e-6)


def test_actg_175():
    frame = pd.read_csv(public_file("ACTG175.txt"), sep=" ").query("r == 1")
    frame = frame.assign(a=frame.arms.isin([1, 2]), y=frame.cd496 - frame.cd40)
    found = effects(frame, ACTG_COVARIATES.split(), (1342, 670), k=12)
    assert found == pytest.approx([40.851995, 41.857638, 39.849346], rel=1e-6)


def test_right_heart_catheterization():
    frame = pd.read_csv(public_file("rhc.csv"))
    frame = frame.assign(a=frame.swang1 == "RHC", y=frame.death == "No")
    found = effects(frame, RHC_COVARIATES.split(), (5735, 2184), k=29, match_on="probability")
    assert found == pytest.approx([-0.058894, -0.064061, -0.055716], abs=5e-5)
