import re
import runpy
import sys
from pathlib import Path

import pytest

from examples import compare_dr_learners, email_trial, paper_studies
from tests.studies import public_file

ROOT = Path(__file__).parent.parent


def numbers(printed, label):
    [line] = re.findall(f"{re.escape(label)}(.*)", printed)
    return [float(number) for number in re.findall(r"-?[\d.]+", line)]


@pytest.fixture
def run_study(monkeypatch, tmp_path, capsys):
    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["paper_studies.py", *map(str, filter(None, arguments))])
        paper_studies.main()
        return capsys.readouterr().out

    return run


@pytest.mark.manual
def test_job_training_recovers_the_experiment_and_survives_the_refuters(capsys):
    runpy.run_path(ROOT / "examples" / "job_training.py", run_name="__main__")
    printed = capsys.readouterr().out
    assert numbers(printed, "Raw difference") + numbers(printed, "Experiment") == [-8498, 1794]
    estimate, _, low, high, _ = numbers(printed, "AMW (ATT)")
    assert low < 1794 < high < low + 4000
    # The mean of 10 placebos has a standard error of about 170. The dummy outcome's sd is one.
    assert abs(numbers(printed, "placebo_treatment_refuter")[0]) < 425
    assert numbers(printed, "dummy_outcome_refuter")[0] == 0
    for name in ("random_common_cause", "data_subset_refuter"):
        # The folds alone move this estimate by a quarter of its standard error. Allow twice that.
        assert numbers(printed, name)[0] == pytest.approx(estimate, abs=(high - low) / 8)


@pytest.mark.parametrize("study", paper_studies.STUDIES)
@pytest.mark.manual
def test_the_papers_studies_give_its_estimates(run_study, tmp_path, study):
    printed = run_study(study, public_file(study))
    assert numbers(printed, "Here")[0] == pytest.approx(numbers(printed, "Published")[0], rel=0.01)
    assert (tmp_path / f"{study}_balance.png").stat().st_size > 10_000


@pytest.mark.parametrize("content", [None, "some,other\n1,2\n"])
def test_a_missing_or_wrong_file_says_where_to_get_it(run_study, tmp_path, capsys, content):
    if content:
        (tmp_path / "rhc.csv").write_text(content)
    with pytest.raises(SystemExit):
        run_study("rhc", "rhc.csv")
    assert re.search(r"cannot use rhc.csv.*hbiostat", capsys.readouterr().err, re.S)


@pytest.mark.parametrize(
    ("encoding", "mark"), [("utf-8-sig", ","), ("utf-16", "\t"), ("ascii", " ")]
)
def test_a_table_is_read_however_it_was_saved(tmp_path, encoding, mark):
    path = tmp_path / "table.txt"
    path.write_text(f"age{mark}r\n48.5{mark}1\n\n", encoding)
    assert paper_studies.read_table(path, ["age"]).to_dict("list") == {"age": [48.5], "r": [1]}


@pytest.mark.manual
def test_the_comparison_runs_every_method_in_both_settings(monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(UserWarning, match="Poor overlap"):
        compare_dr_learners.main()
    printed = capsys.readouterr().out
    assert printed.count("ForestDRLearner") == 2
    assert "NaN" not in printed
    assert (tmp_path / "comparison.png").exists()


@pytest.mark.manual
def test_the_email_trial_goes_from_the_estimate_to_a_rule_in_sql(monkeypatch, tmp_path, capsys):
    path = public_file("email")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["email_trial.py", str(path)])
    email_trial.main()
    printed = capsys.readouterr().out
    # The arms' own means differ from the control's by 0.077 and 0.045.
    assert numbers(printed, "womens   mens")[0] == pytest.approx(0.045 - 0.077, abs=0.002)
    assert "no evidence that targeting gains anything over the best single arm" in printed
    assert "SQLite agrees with predict in 64000 of 64000 rows." in printed
    assert "Whom to give what" in (tmp_path / "email_trial.html").read_text("utf-8")
