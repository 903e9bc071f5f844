"""What a report says is true of the analysis that it is about, and of what was added."""

import html
import re

import numpy as np
import pandas as pd
import pytest

from dowhy_amw import compare
from tests.helpers import X, amw, confounded


@pytest.fixture(scope="module")
def trial():
    frame, rng = confounded(600), np.random.default_rng(3)
    frame = frame.assign(a=rng.binomial(1, 0.5, 600), kids=rng.integers(5, size=600))
    return frame.assign(sex=rng.integers(2, size=600), y=rng.normal(3 * frame.x0 + frame.a))


@pytest.fixture(scope="module")
def result(trial):
    return amw(trial, [*X, "kids", "sex"], preset="flexible")


def text_of(result, path, **arguments):
    page = result.report(path / "r.html", **arguments).read_text("utf-8")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def test_a_trial_is_not_said_to_extrapolate_and_labels_name_only_indicators(result, tmp_path):
    levels = {"kids": {0: "none", 1: "one"}, "sex": {0: "men", 1: "women"}}
    text = text_of(result, tmp_path, levels=levels)
    assert "0% of the target" not in text + result.summary()
    assert "is assumed to go on" not in text + result.summary()
    assert "kids: one" not in text
    assert "sex: women" in text
    assert "Strongest terms" not in text
    assert "fit only what earlier parts leave" in text


def test_sections_of_another_analysis_say_so_with_their_estimate(trial, result, tmp_path):
    other = amw(trial.assign(y=trial.y + 6 * trial.a), [*X, "sex"], preset="robust")
    items = [other.effects_by("sex"), other.sensitivity(), other.targeting(priority="x0")]
    text = text_of(result, tmp_path, add=[*items, result.effects_by("kids")])
    for title in ("Effects by sex", "Sensitivity to unmeasured confounding", "Whom to treat"):
        assert f"{title}, in another analysis" in text
    assert "Effects by kids, in another" not in text
    quoted = re.findall(r"(?:all rows, at|Its estimate is) (\d\.\d+)", text)
    assert [*map(float, quoted)] == pytest.approx([other.estimate] * 3, abs=0.006)


def test_the_users_tables_stay_as_they_are(trial, tmp_path):
    result = amw(trial, preset="robust")
    by_year = pd.Series([17, 23], index=[2019, 2020])
    own = pd.DataFrame({"method": ["OLS"], "estimate": [1.25], "error": [0.125]})
    rivals = compare(trial, "a", "y", X, methods=["AMW", "AIPW"], preset="robust")
    text = text_of(result, tmp_path, add=[by_year, own, rivals])
    assert "2019 17 2020 23" in text
    assert "method estimate error OLS 1.25 0.125" in text
    assert text.count("These methods estimate the same effect") == 1
