"""A warning as a code with fields, and its wording for a reader."""

import inspect
import string
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from typing import Any

from dowhy_amw.formatting import list_values, significant
from dowhy_amw.labels import AS_NAMED, Labels

_LIBRARIES = ("dowhy_amw", "dowhy", "econml", "functools")
_SEPARATORS = {"and": " and ", "or": " or ", "commas": ", ", "joined": ""}


class AMWWarning(UserWarning):
    """The numbers were computed, but there is a reason to doubt them."""

    # What the message was written from.
    _alert: "Alert | None" = None


class OverlapWarning(AMWWarning):
    """Many rows of the target have no near match, so the estimate rests on extrapolation."""


class BiasWarning(AMWWarning):
    """The confidence interval probably leaves out a bias."""


@dataclass(frozen=True)
class Reader:
    """Who a warning is for: what they call the columns, and where they can look further."""

    labels: Labels = AS_NAMED
    overlap: str = "result.overlap()"
    balance: str = "result.balance()"
    weights: str = "result.weights.nlargest()"


PYTHON_USER = Reader()
DOWHY_USER = Reader(
    overlap="estimate.result.overlap()",
    balance="estimate.result.balance()",
    weights="estimate.result.weights.nlargest()",
)


def co_author(labels: Labels) -> Reader:
    """Return the reader of a report."""
    return Reader(labels, overlap="the section Overlap", balance="the section Balance")


class Code(Enum):
    """A kind of warning, or a phrase in one. Its value is its text, as for `str.format`.

    The text may use ``reader``, and a field may be another `Alert`. There are further formats:

    name, names
        A column of the data or several, quoted, and as the reader calls them.
    label
        One without the quotes.
    values
        The first few of any other list.
    2s, 3s, 4s
        So many significant digits.
    and, or, commas, joined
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
    """A warning that has not been put into words."""

    code: Code
    fields: Mapping[str, Any]

    def worded(self, reader: Reader = PYTHON_USER) -> str:
        """Return the message."""
        return _Formatter(reader).format(self.code.value, reader=reader, **self.fields)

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
        warning = self.code.category(self.worded(reader))
        warning._alert = self
        warnings.warn(warning, stacklevel=level)


class Alerts:
    """The warnings about one result.

    Parameters
    ----------
    reader : Reader
    issued : set of str
        The messages so far. Results that share it issue a common warning only once.
    """

    def __init__(self, reader: Reader = PYTHON_USER, issued: set[str] | None = None) -> None:
        self.reader = reader
        self._issued = set() if issued is None else issued
        self._by_message: dict[str, Alert] = {}

    def __iter__(self) -> Iterator[Alert]:
        return iter(self._by_message.values())

    def report(self, found: Iterable[Alert]) -> None:
        """Issue and remember those that are new."""
        for alert in found:
            message = alert.worded()
            self._by_message.setdefault(message, alert)
            if message not in self._issued:
                self._issued.add(message)
                alert.issue(self.reader)


class _Formatter(string.Formatter):
    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    def format_field(self, value: Any, format_spec: str) -> str:
        labels = self._reader.labels
        if isinstance(value, Alert):
            return value.worded(self._reader)
        if format_spec in _SEPARATORS:
            return _SEPARATORS[format_spec].join(self.format_field(part, "") for part in value)
        match format_spec:
            case "name":
                return repr(labels.of(value))
            case "names":
                return list_values(labels.of_each(value))
            case "label":
                return str(labels.of(value))
            case "values":
                return list_values(value)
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
