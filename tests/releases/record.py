"""Pin what is new in this version: ``python -m tests.releases.record [case ...]``.

Each version's file holds the signatures and the numbers that it added or corrected. A number that
is pinned already is replaced only if its case is named. ``flexible`` names all of that preset's.
"""

import inspect
import json
import re
import sys
import warnings
from functools import reduce
from pathlib import Path

from packaging.version import Version

import dowhy_amw
from tests.releases.cases import CASES

FOLDER = Path(__file__).parent
REFERENCE = FOLDER.parents[1] / "docs" / "reference.md"


def releases():
    """Return the contents of each version's file, from the earliest."""
    paths = sorted(FOLDER.glob("*.json"), key=lambda path: Version(path.stem))
    return [json.loads(path.read_text("utf-8")) for path in paths]


def pinned_signatures():
    return [pair for release in releases() for pair in release["signatures"].items()]


def pinned_results():
    results = {}
    for release in releases():
        for case, parts in release["results"].items():
            results[case] = results.get(case, {}) | parts
    return results


def public(path):
    return reduce(getattr, path.split("."), dowhy_amw)


def parameters(path):
    if not callable(public(path)):
        return []
    listed = inspect.signature(public(path)).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
    ]


def public_paths():
    """Yield all that the reference lists, with the members that this package defines."""
    entries = re.findall(r"auto(\w+):: dowhy_amw\.([\w.]+)(\(\))?", REFERENCE.read_text("utf-8"))
    for kind, path, has_no_constructor in entries:
        if kind == "exception":
            yield f"{path}.__name__"
        elif kind != "module" and not has_no_constructor:
            yield path
        for name, member in inspect.getmembers_static(public(path)):
            function = getattr(member, "fget", None) or getattr(member, "func", member)
            is_ours = str(getattr(function, "__module__", "")).startswith("dowhy_amw")
            if is_ours and callable(function) and not name.startswith("_"):
                yield f"{path}.{name}"


def new_signatures():
    pinned = pinned_signatures()
    signatures = {path: parameters(path) for path in public_paths()}
    return {path: own for path, own in signatures.items() if (path, own) not in pinned}


def main(named):
    path = FOLDER / f"{dowhy_amw.__version__}.json"
    release = {"signatures": {}, "results": {}}
    if path.exists():
        release = json.loads(path.read_text("utf-8"))
    release["signatures"] |= new_signatures()
    pinned = pinned_results()
    warnings.simplefilter("ignore", dowhy_amw.AMWWarning)
    for case, run in CASES.items():
        if case not in pinned or case in named or ("flexible" in named and "flexible/" in case):
            release["results"][case] = run()
    write(path, release)


def write(path, release):
    """Give each signature and each case one line, so that a diff shows what moved."""
    sections = []
    for title, entries in release.items():
        lines = (f"\n    {json.dumps(name)}: {json.dumps(own)}" for name, own in entries.items())
        sections.append(f'  "{title}": {{{",".join(lines)}\n  }}')
    path.write_text("{\n" + ",\n".join(sections) + "\n}\n", "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
