"""The public names, the layering and the code in the docs."""

import ast
import re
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


@pytest.mark.parametrize("page", ["README.md", "docs/dowhy.md", "docs/refuters.md"])
def test_the_code_in_the_docs_runs(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)
    names = {}
    exec("\n".join(blocks), names)
    assert isinstance(names["estimate"].result, dowhy_amw.AMWResult)
