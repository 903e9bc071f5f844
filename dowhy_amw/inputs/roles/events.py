"""Reading how each row's follow-up ended."""

from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.values.columns import is_number, list_values, read_labels
from dowhy_amw.inputs.values.labels import as_flag, is_gap_mark, is_misspelling, reject_twins

_MOST_LABELS = 50


def read_events(frame: pd.DataFrame, options: Options) -> tuple[Bools, Bools, tuple[str, ...]]:
    """Mark the rows with the event and those with a competing one, and return any warnings."""
    name, column = options.event, read_labels(frame, options.event, "event")
    codes, found = pd.factorize(column)
    labels = found.tolist()
    start = f"The event {name!r} has the values {list_values(sorted(labels, key=str))}"
    if len(labels) > _MOST_LABELS:
        raise ValueError(f"{start}, too many to be kinds of event. Name the column of the status.")
    if not is_number(column):
        reject_twins(column, labels, "event")
    named = options.censored_value
    named = named if isinstance(named, tuple) else (named or 0,)
    censored = [own for own in labels if any(_is(own, value) for value in named)]
    others = [own for own in labels if own not in censored]
    # A subset of the rows may lack one reason among several, but a slip must not pass for that.
    for value in named:
        is_slip = not censored or any(is_misspelling(value, own) for own in others)
        if value and is_slip and not any(_is(own, value) for own in labels):
            raise ValueError(
                f"{start}, and censored_value={value!r} is not among them. Check its "
                "spelling, or leave it out if no row is censored."
            )
    wanted = _of_interest(start, others, options)
    competing = [own for own in others if own not in wanted]
    doubts = []
    if competing and (absent := [v for v in named if v and not any(_is(o, v) for o in labels)]):
        doubts.append(
            f"No row of the event {name!r} has the censored_value {list_values(absent)}, and rows "
            f"with {list_values(competing)} count as having had a competing event. Check the "
            "labels."
        )
    if competing and not censored:
        doubts.append(
            f"No row of the event {name!r} is marked as censored, so rows with "
            f"{list_values(competing)} count as having had a competing event. If such a label "
            "means censored, give it as censored_value."
        )
    for label in competing:
        if is_gap_mark(label, labels) or any(is_misspelling(label, o) for o in wanted + censored):
            doubts.append(
                f"The event {name!r} is {label!r} in some rows, which count as having had a "
                "competing event. If that is a slip or marks a missing value, correct it."
            )
    event, other = (
        np.array([own in kind for own in labels])[codes] for kind in (wanted, competing)
    )
    return event, other, tuple(doubts)


def _of_interest(start: str, others: list[Any], options: Options) -> list[Any]:
    """Return the label of the event of interest among the uncensored ones, if any row has it."""
    if options.event_value is not None:
        if not (wanted := [own for own in others if _is(own, options.event_value)]):
            raise ValueError(
                f"{start}, and there are no events: event_value={options.event_value!r} is not "
                "among them, or is the censored_value. Check both."
            )
        return wanted
    if len(others) > 1:
        raise ValueError(
            f"{start}, so more than one may be an event. Name the one of interest with "
            "event_value, and the censored one with censored_value unless it is 0. Any other then "
            "competes with the event, and the effect is on its cumulative incidence. To count "
            "every kind as one event, code it 1 or True and the censored rows 0 or False."
        )
    if others and not options.censored_value and not _is(others[0], 1):
        raise ValueError(
            f"{start}. Name the event with event_value, or code it 1 or True and the censored "
            "rows 0 or False."
        )
    return others


def _is(label: Any, value: Any) -> bool:
    """Say whether a label is a value. As for the arms, 0 and 1 also find "no" and "yes"."""
    is_flag = not isinstance(value, str) and value in (0, 1)
    return bool(label == value or (is_flag and as_flag(label) == value))
