"""A warning as a code with fields, and its wording for a reader."""

import inspect
import string
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from typing import Any, NoReturn

from dowhy_amw.alerts.readers import PYTHON_USER, Reader
from dowhy_amw.formatting import list_values, listed, significant
from dowhy_amw.version import refuse_pickle

PAGE = "docs/warnings.md"
_LIBRARIES = ("dowhy_amw", "dowhy", "econml", "functools")
_SEPARATORS = {"or": " or ", "commas": ", ", "joined": "", "else": "; or "}


class AMWWarning(UserWarning):
    """The numbers were computed, but there is a reason to doubt them."""

    # What the message was written from.
    _alert: "Alert | None" = None


class OverlapWarning(AMWWarning):
    """Many rows of the target have no near match, so the estimate rests on extrapolation."""


class BiasWarning(AMWWarning):
    """The confidence interval probably leaves out a bias."""


class Code(Enum):
    """A kind of warning, or a phrase in one. Its value is its text, as for `str.format`.

    A warning has two sentences: what is wrong and how much it matters, and then what to do. The
    rest belongs on the page `PAGE`.

    Code stands between backticks, so that each `Reader` can translate it. A line break starts the
    advice that only a programmer can follow. A field may be another `Alert`, and there are further
    formats:

    name, names
        A column of the data or several, quoted, and as the reader calls them.
    label
        One without the quotes.
    valued
        A pair of a column and one of its values.
    values
        The first few of any other list.
    2s, 3s, 4s
        So many significant digits.
    or, else, commas, listed, joined
        A list of texts or alerts, joined by that.
    """

    def __call__(self, **fields: Any) -> "Alert":
        """Return the alert with these fields."""
        return Alert(self, fields)

    @property
    def category(self) -> type[AMWWarning]:
        """The class by which a user can filter it."""
        return AMWWarning


@dataclass(frozen=True, eq=False)
class Alert:
    """A warning that has not been put into words.

    ``arms`` holds the treatment's name, the control and the treated, if there are several arms.
    """

    code: Code
    fields: Mapping[str, Any]
    arms: tuple[Hashable, Any, Any] | None = None

    def worded(self, reader: Reader = PYTHON_USER) -> str:
        """Return the message."""
        message = _Formatter(reader).worded(self)
        if self.arms is None:
            return message
        column, *values = self.arms
        labels = reader.labels
        control, treated = (
            reader.quoted(
                labels.level(column, value) if labels.names_level(column, value) else value
            )
            for value in values
        )
        return f"For {treated} against {control}: {message}"

    def as_warning(self, reader: Reader = PYTHON_USER) -> str:
        """Return the message, and the page that explains it."""
        return f"{self.worded(reader)} See {PAGE}."

    @property
    def subject(self) -> tuple[Any, ...]:
        """The alert without its figures, which differ between imputed data sets."""
        return self.code, *(value for value in self.fields.values() if isinstance(value, str))

    def issue(self, reader: Reader = PYTHON_USER) -> None:
        """Warn, pointing at the user's own line."""
        frame = inspect.currentframe()
        level = 1
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
            frame = frame.f_back
            level += 1
        warning = self.code.category(self.as_warning(reader))
        warning._alert = self
        warnings.warn(warning, stacklevel=level)


def issue_once(
    alerts: Iterable[Alert], issued: set[str], reader: Reader = PYTHON_USER
) -> list[Alert]:
    """Return some alerts without repeats, and issue those that are not among ``issued`` yet."""
    by_message: dict[str, Alert] = {}
    for alert in alerts:
        message = alert.worded()
        by_message.setdefault(message, alert)
        if message not in issued:
            issued.add(message)
            alert.issue(reader)
    return list(by_message.values())


class _Formatter(string.Formatter):
    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    def worded(self, alert: Alert) -> str:
        # The template is cut before it is filled, so no backtick in the user's text can count.
        pieces = self._reader.template(alert.code.value).split("`")
        filled = [self.vformat(piece, (), alert.fields) for piece in pieces]
        filled[1::2] = map(self._reader.code, filled[1::2])
        return "".join(filled)

    def format_field(self, value: Any, format_spec: str) -> str:
        labels = self._reader.labels
        if isinstance(value, Alert):
            return value.worded(self._reader)
        if format_spec in _SEPARATORS:
            return _SEPARATORS[format_spec].join(self.format_field(part, "") for part in value)
        match format_spec:
            case "listed":
                return listed(self.format_field(part, "") for part in value)
            case "name":
                return self._reader.quoted(labels.of(value))
            case "names":
                return list_values(labels.of_each(value), self._reader.quoted)
            case "label":
                return str(labels.of(value))
            case "values":
                return list_values(value, self._reader.quoted)
            case "valued":
                return labels.valued(*value)
            case "2s" | "3s" | "4s":
                return significant(value, int(format_spec[0]))
        return format(value, format_spec)


@contextmanager
def recording_alerts() -> Iterator[list[Alert]]:
    """Yield a list that, afterwards, holds the alerts issued inside. The user still gets them."""
    alerts: list[Alert] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AMWWarning)
        yield alerts
    for warning in caught:
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        if isinstance(warning.message, AMWWarning) and warning.message._alert is not None:
            alerts.append(warning.message._alert)


def __getattr__(name: str) -> NoReturn:
    # The pickles of 0.6.0 carry no version, but each asks for this class before any that changed.
    if name == "Alerts":
        refuse_pickle("0.6.0")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
