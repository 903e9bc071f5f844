"""The public names, the layering and the code in the docs."""

import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import dowhy_amw

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language="python"):
    return re.findall(f"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def test_the_public_names():
    assert dowhy_amw.__all__ == [
        "AMWLearner",
        "AMWResult",
        "AMWResults",
        "AMWWarning",
        "AugmentedMatchWeightingEstimator",
        "BiasWarning",
        "OverlapWarning",
        "compare",
        "estimate_amw",
        "plot_comparison",
        "simulate",
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_the_code_in_the_docs_runs(page, capsys):
    exec("\n".join(blocks(page)), {"__name__": "__main__"})
    pyplot.close("all")
    if page.name == "tutorial.md":
        assert capsys.readouterr().out == "".join(blocks(page, "text"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_in_the_docs_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
