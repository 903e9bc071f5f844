"""The public names, the layering and the code in the docs."""

import ast
import re
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

import dowhy_amw
from tests.studies import FILES, public_file

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"-?\d+(?:\.\d+)?"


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
        "check_design",
        "compare",
        "estimate_amw",
        "plot_comparison",
        "pool",
        "simulate",
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
@pytest.mark.manual
def test_the_code_in_the_docs_runs_and_prints_what_they_show(page, capsys, monkeypatch, tmp_path):
    code = "\n".join(blocks(page))
    monkeypatch.chdir(tmp_path)
    for study, name in FILES.items():
        if name in code:
            shutil.copy(public_file(study), name)
    exec(code, {"__name__": "__main__"})
    pyplot.close("all")
    printed, shown = capsys.readouterr().out, "".join(blocks(page, "text"))
    if shown and "flexible" not in code:
        assert [*map(str.rstrip, printed.splitlines())] == shown.splitlines()
    elif shown:
        # The flexible models work in single precision, which each kind of processor rounds anew.
        assert re.sub(NUMBER, "", printed).split() == re.sub(NUMBER, "", shown).split()
        for ours, theirs in zip(printed.splitlines(), shown.splitlines(), strict=True):
            found, expected = (re.findall(NUMBER, line) for line in (ours, theirs))
            for value, text in zip(found, expected, strict=True):
                assert float(value) == pytest.approx(float(text), abs=tolerance(text, expected))


def tolerance(text, line):
    """Allow its last digit, and a twentieth of the line's largest number with as many decimals."""
    decimals = len(text.partition(".")[2])
    alike = [abs(float(own)) for own in line if len(own.partition(".")[2]) == decimals]
    return 1.01 * 10.0**-decimals + max(alike) / 20


def messages(tree):
    """Return the fixed words of each piece of text in some code, with a gap for each value."""
    texts = []
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            texts.append(
                "".join(
                    getattr(part, "value", "") if isinstance(part, ast.Constant) else "…"
                    for part in node.values
                )
            )
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            texts.append(node.value)
    return texts


def quoted(page, start):
    section = (ROOT / "docs" / page).read_text("utf-8").partition(start)[2]
    cells = {*re.findall(r"^\| (.*?) \|", section, re.M)} - {"The message says"}
    assert cells
    return [words for cell in cells for words in cell.split("; ")]


def test_the_tables_of_errors_and_warnings_match_the_code():
    trees = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "dowhy_amw").rglob("*.py")]
    everything = "\n".join(text for tree in trees for text in messages(tree))
    warnings = quoted("warnings.md", "# Warnings")
    assert [w for w in warnings + quoted("input.md", "## Errors") if w not in everything] == []
    calls = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call))
    issued = [
        "\n".join(messages(c)) for c in calls if getattr(c.func, "id", "") in ("warn", "Doubt")
    ]
    assert [text for text in issued if text and not any(words in text for words in warnings)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_in_the_docs_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
