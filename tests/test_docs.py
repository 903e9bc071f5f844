"""The code in the docs prints what they show, and their tables quote the real messages."""

import ast
import re
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

from dowhy_amw.alerts.alert import Code
from dowhy_amw.alerts.estimate import Bias, Overlap
from tests.studies import FILES, public_file

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Under another processor's kernels, the flexible preset's figures moved by 0.2% at most. Where rows
# are ranked by held-out predictions, a few changed groups, and those figures moved by 1.7%.
USUAL_ROUNDING = 0.005
ROUNDING = {"effects.md": 0.02}
NUMBER = r"-?\d+(?:\.\d+)?"


def blocks(page, language="python"):
    return re.findall(f"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
@pytest.mark.manual
def test_the_code_in_the_docs_runs_and_prints_what_they_show(page, capsys, monkeypatch, tmp_path):
    code = "\n".join(blocks(page))
    monkeypatch.chdir(tmp_path)
    for study, name in FILES.items():
        if Path(name).name in code:
            shutil.copy(public_file(study), tmp_path)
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
                allowed = tolerance(text, expected, ROUNDING.get(page.name, USUAL_ROUNDING))
                assert float(value) == pytest.approx(float(text), abs=allowed)


def tolerance(text, line, share):
    """Allow its last digit, and a share of the line's largest number that is written alike."""
    alike = [abs(float(own)) for own in line if written_as(own) == written_as(text)]
    return 1.01 * 10.0 ** -len(text.partition(".")[2]) + share * max(alike)


def written_as(text):
    # A summary gives six digits, however near to zero one end of an interval is.
    digits = re.sub(r"\D", "", text).lstrip("0")
    return "in full" if "." in text and len(digits) >= 5 else len(text.partition(".")[2])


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
    texts = [code.value.replace("`", "") for kind in Code.__subclasses__() for code in kind]
    everything = "\n".join([*texts, *(text for tree in trees for text in messages(tree))])
    warnings = quoted("warnings.md", "# Warnings")
    assert [w for w in warnings + quoted("input.md", "## Errors") if w not in everything] == []
    serious = [code.value.replace("`", "") for code in (*Bias, Overlap.POOR)]
    assert [text for text in serious if not any(words in text for words in warnings)] == []


def test_the_papers_table_names_functions_and_tests_that_exist():
    page = (ROOT / "docs" / "paper.md").read_text("utf-8")
    cited = re.findall(r"\| `(\w+)` in `([\w/.]+)`", page)
    assert len(cited) == 2 * len(re.findall(r"^\| \d \|", page, re.M)) > 0
    for name, file in cited:
        folder = "tests" if name.startswith("test_") else "dowhy_amw"
        assert f"def {name}(" in (ROOT / folder / "core" / file).read_text("utf-8")
