"""Reading how each row's follow-up ended."""

from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.data import Column
from dowhy_amw.core.arrays import Bools
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.values.categories import as_flag, is_gap_mark, is_misspelling, reject_twins
from dowhy_amw.inputs.values.columns import is_number, read_labels

_MOST_LABELS = 50


def read_events(frame: pd.DataFrame, options: Options) -> tuple[Bools, Bools, tuple[Alert, ...]]:
    """Mark the rows with the event and those with a competing one, and return any alerts."""
    name = options.event
    column = read_labels(frame, name, "event")
    codes, distinct = pd.factorize(column)
    labels = distinct.tolist()
    start = f"The event {name!r} has the values {list_values(sorted(labels, key=str))}"
    if len(labels) > _MOST_LABELS:
        raise ValueError(f"{start}, too many to be kinds of event. Name the column of the status.")
    if not is_number(column):
        reject_twins(column, labels, "event")

    named = options.censored_value
    named = named if isinstance(named, tuple) else (named or 0,)
    censored = [label for label in labels if any(_is(label, value) for value in named)]
    endings = [label for label in labels if label not in censored]
    absent = [value for value in named if value and not any(_is(label, value) for label in labels)]
    # A subset of the rows may lack one reason among several, but a slip must not pass for that.
    for value in absent:
        if not censored or any(is_misspelling(value, label) for label in endings):
            raise ValueError(
                f"{start}, and censored_value={value!r} is not among them. Check its spelling, or "
                "leave it out if no row is censored."
            )
    wanted = _of_interest(start, endings, options)
    competing = [label for label in endings if label not in wanted]

    alerts = []
    if competing and absent:
        alerts.append(Column.CENSORED_VALUE_ABSENT(event=name, absent=absent, competing=competing))
    if competing and not censored:
        alerts.append(Column.NONE_CENSORED(event=name, competing=competing))
    for label in competing:
        is_slip = any(is_misspelling(label, other) for other in wanted + censored)
        if is_slip or is_gap_mark(label, labels):
            alerts.append(Column.STRAY_EVENT(event=name, label=label))
    has_event = np.array([label in wanted for label in labels])[codes]
    has_competing = np.array([label in competing for label in labels])[codes]
    return has_event, has_competing, tuple(alerts)


def _of_interest(start: str, endings: list[Any], options: Options) -> list[Any]:
    """Return the label of the event of interest among the uncensored ones, if any row has it."""
    if options.event_value is not None:
        if not (wanted := [label for label in endings if _is(label, options.event_value)]):
            raise ValueError(
                f"{start}, and there are no events: event_value={options.event_value!r} is not "
                "among them, or is the censored_value. Check both."
            )
        return wanted
    if len(endings) > 1:
        raise ValueError(
            f"{start}, so more than one may be an event. Name the one of interest with "
            "event_value, and the censored one with censored_value unless it is 0. Any other then "
            "competes with the event, and the effect is on its cumulative incidence. To count "
            "every kind as one event, code it 1 or True and the censored rows 0 or False."
        )
    if endings and not options.censored_value and not _is(endings[0], 1):
        raise ValueError(
            f"{start}. Name the event with event_value, or code it 1 or True and the censored "
            "rows 0 or False."
        )
    return endings


def _is(label: Any, value: Any) -> bool:
    """Say whether a label is a value. As for the arms, 0 and 1 also find "no" and "yes"."""
    is_flag = not isinstance(value, str) and value in (0, 1)
    return bool(label == value or (is_flag and as_flag(label) == value))
