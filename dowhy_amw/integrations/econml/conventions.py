"""What code that was written for ``DRLearner`` expects of the things that it is handed."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd
from econml.utilities import Summary as Tables

from dowhy_amw.diagnostics.text.labelled import Summary

_FINAL_MODEL = "Use effect(X) for the final model's predictions, or coefficients()."
_MODELS = "For how well the models fit, use result_.model_fit()."
_ROWS = "For the rows that were used, print result_.summary()."
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break, either would be read as an argument of it.
    "[": "{[}",
    "*": "{*}",
    **{character: "\\" + character for character in "&%$#_{}"},
}


class _NotOffered:
    def __init__(self, advice: str) -> None:
        self._advice = advice

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type) -> Any:
        raise AttributeError(f"{owner.__name__} has no {self._name}. {self._advice}")


class NotOfferedMixin:
    """The members of ``DRLearner`` that `AMWLearner` lacks. Each error says what to use instead."""

    score = _NotOffered("To score its effects, use econml.score.RScorer.")
    refit_final = _NotOffered("Call set_params, and fit again.")
    model_cate = _NotOffered(_FINAL_MODEL)
    model_final_ = _NotOffered(_FINAL_MODEL)
    fitted_models_final = _NotOffered(_FINAL_MODEL)
    featurizer_ = _NotOffered("For the features' names, use cate_feature_names().")
    models_propensity = _NotOffered("For the scores, use result_.propensity.")
    models_regression = _NotOffered(_MODELS)
    score_nuisances = _NotOffered(_MODELS)
    nuisance_scores_propensity = _NotOffered(_MODELS)
    nuisance_scores_regression = _NotOffered(_MODELS)
    n_samples_used_ = _NotOffered(_ROWS)
    n_samples_trimmed_ = _NotOffered(_ROWS)


NOT_OFFERED = [name for name, own in vars(NotOfferedMixin).items() if type(own) is _NotOffered]


class WithAliases(dict[str, Any]):
    """A dict that also answers to other names for its keys, and does not list those."""

    def __init__(self, values: Mapping[str, Any], aliases: Mapping[str, str]) -> None:
        super().__init__(values)
        self._aliases = {alias: key for alias, key in aliases.items() if key in values}

    def __missing__(self, alias: str) -> Any:
        return self[self._aliases[alias]]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key in self._aliases

    def get(self, key: str, default: Any = None) -> Any:
        """Return the value of a key or of an alias."""
        return self[key] if key in self else default  # noqa: SIM401


class LearnerSummary(Summary):
    """Our summary, which also holds its coefficients as EconML's does."""

    _frames: list[tuple[str, pd.DataFrame]]

    @classmethod
    def with_tables(cls, text: Summary, frames: list[tuple[str, pd.DataFrame]]) -> "LearnerSummary":
        """Add some frames, each after its title."""
        summary = cls(text)
        summary._html = text._html
        summary._frames = frames
        return summary

    @property
    def tables(self) -> list[Any]:
        """For each arm, statsmodels' tables of the slopes and of the intercept."""
        held = Tables()
        for title, frame in self._frames:
            held.add_table(frame.to_numpy(), list(frame.columns), _row_names(frame), title)
        return list(held.tables)

    def as_text(self) -> str:
        """Return the whole summary."""
        return str(self)

    def as_html(self) -> str:
        """Return the whole summary, as a notebook shows it."""
        return self._html

    def as_csv(self) -> str:
        """Return the `tables`, each after its title."""
        return "\n".join(
            frame.set_axis(_row_names(frame)).rename_axis(title).to_csv()
            for title, frame in self._frames
        )

    def as_latex(self) -> str:
        """Return the `tables`, which need the package booktabs."""
        return "\n".join(_as_latex(title, frame) for title, frame in self._frames)


def _row_names(frame: pd.DataFrame) -> list[str]:
    return [
        "|".join(map(str, name[::-1])) if isinstance(name, tuple) else str(name)
        for name in frame.index
    ]


def _as_latex(title: str, frame: pd.DataFrame) -> str:
    def line(*cells: Any) -> str:
        return " & ".join(re.sub(".", _escaped, str(cell)) for cell in cells) + r" \\"

    rows = zip(_row_names(frame), frame.to_numpy(), strict=True)
    return "\n".join(
        [
            rf"\begin{{tabular}}{{l{'r' * frame.shape[1]}}}",
            r"\toprule",
            line(title, *frame.columns),
            r"\midrule",
            *(line(name, *values) for name, values in rows),
            r"\bottomrule",
            "\\end{tabular}\n",
        ]
    )


def _escaped(character: re.Match[str]) -> str:
    return _LATEX.get(character[0], character[0])
