"""The public names, the layering, the example and the code in the docs."""

import ast
import re
import runpy
from pathlib import Path

import pytest

import dowhy_amw

ROOT = Path(__file__).parent.parent


def test_the_public_names():
    assert dowhy_amw.__all__ == [
        "AMWResult",
        "AMWWarning",
        "AugmentedMatchWeightingEstimator",
        "OverlapWarning",
        "compare",
        "estimate_amw",
        "plot_comparison",
        "simulate",
    ]


def test_the_core_knows_nothing_of_frames_or_hosts():
    imported = set()
    for path in (ROOT / "dowhy_amw" / "core").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    outside = {name.split(".")[0] for name in imported if not name.startswith("dowhy_amw.core")}
    assert "numpy" in outside
    assert not outside & {"pandas", "dowhy", "econml", "matplotlib", "dowhy_amw"}


def test_the_example_recovers_the_experiment_and_survives_the_refuters(capsys):
    runpy.run_path(ROOT / "examples" / "job_training.py", run_name="__main__")
    printed = capsys.readouterr().out

    def numbers(label):
        [line] = re.findall(f"{re.escape(label)}(.*)", printed)
        return [float(number) for number in re.findall(r"-?[\d.]+", line)]

    assert (numbers("Raw difference"), numbers("Experiment")) == ([-8498], [1794])
    estimate, _, low, high, _ = numbers("AMW (ATT)")
    assert low < 1794 < high < low + 4000
    for name, expected in [
        ("placebo_treatment_refuter", 0),
        ("dummy_outcome_refuter", 0),
        ("random_common_cause", estimate),
        ("data_subset_refuter", estimate),
    ]:
        assert numbers(name)[0] == pytest.approx(expected, abs=250)


@pytest.mark.parametrize("page", ["README.md", "docs/dowhy.md", "docs/refuters.md"])
def test_the_code_in_the_docs_runs(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)
    names = {}
    exec("\n".join(blocks), names)
    assert isinstance(names["estimate"].result, dowhy_amw.AMWResult)
