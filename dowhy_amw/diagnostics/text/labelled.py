"""Labelled lines, as text in a console and as a table in a notebook."""

import html
import textwrap

_WIDTH = 100
_LABEL_WIDTH = 18

Line = tuple[str, str]


class Summary(str):
    """Text that shows as itself in a console, and as a table in a notebook."""

    _html: str

    @classmethod
    def of(cls, title: str, lines: list[Line]) -> "Summary":
        """Lay out a title and labelled lines."""
        indent = " " * _LABEL_WIDTH
        wrapped = (
            textwrap.fill(
                text,
                _WIDTH,
                initial_indent=f"  {label}".ljust(_LABEL_WIDTH),
                subsequent_indent=indent,
                break_on_hyphens=False,
            )
            for label, text in lines
        )
        summary = cls("\n".join([title, *wrapped]))
        rows = "".join(
            f'<tr><th style="text-align:left">{_plain(label)}</th>'
            f'<td style="text-align:left">{_plain(text)}</td></tr>'
            for label, text in lines
        )
        summary._html = (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{_plain(title)}'
            f"</caption>{rows}</table>"
        )
        return summary

    @classmethod
    def joined(cls, parts: list["Summary"]) -> "Summary":
        """Put several one after another."""
        summary = cls("\n\n".join(parts))
        summary._html = "".join(part._html for part in parts)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def _plain(text: str) -> str:
    # A notebook would typeset whatever stands between two dollar signs in one element.
    return html.escape(text).replace("$", "<span>$</span>")
