"""The pieces of a page: sections of paragraphs, tables and figures."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

_WIDTH_IN_INCHES = 6.8
# Text stays text, so the reader's own fonts draw any script.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "report"}


@dataclass(frozen=True)
class Text:
    """A paragraph. Its style is "plain", "answer", "warning", "note", "heading" or "title"."""

    text: str
    style: str = "plain"


@dataclass(frozen=True)
class PageTable:
    """Rows of text, each with its name first. A row that has only its name is a heading.

    Attributes
    ----------
    has_prose : bool
        Whether the last column is words.
    over : sequence of pairs
        Titles above the header, each with the number of columns that it spans.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    has_prose: bool = False
    over: Sequence[tuple[str, int]] = ()


@dataclass(frozen=True)
class Picture:
    """A plot as SVG in base 64, and its description for those who cannot see it."""

    data: str
    description: str

    @classmethod
    def of(cls, draw: Callable[[Any], object], height: float, description: str) -> "Picture":
        """Draw on new axes, apart from pyplot's figures and the user's style."""
        from matplotlib import style
        from matplotlib.figure import Figure

        with style.context("default"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure((_WIDTH_IN_INCHES, height), layout="constrained")
            draw(figure.subplots())
            return cls.of_figure(figure, description)

    @classmethod
    def of_figure(cls, figure: Any, description: str) -> "Picture":
        """Take a figure as it stands."""
        from matplotlib import style

        file = io.BytesIO()
        with style.context(_SVG):
            figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
        return cls(base64.b64encode(file.getvalue()).decode(), description)


Element = Text | PageTable | Picture


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it."""

    title: str
    elements: Sequence[Element]
    is_boxed: bool = False
