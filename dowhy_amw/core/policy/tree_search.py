"""The shallow tree of yes-or-no questions whose leaves, each with its best arm, gain most."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.policy.steps import with_control

# To be worth reading, a split must add this share of what a rule could gain over the best single
# arm, and this smaller share of the rewards' total size.
_PRICE_OF_A_SPLIT = 0.004
_LEAST_PRICE = 0.0001
# The search takes the square of this in time and memory.
_MOST_QUESTIONS = 1000

# An edge may be put wherever it keeps all but this share of its group's reward.
_LEEWAY = 0.01


@dataclass(frozen=True)
class Split:
    """A question's position, and the subtree for each answer. None is a leaf."""

    question: int
    if_yes: "Split | None"
    if_no: "Split | None"


def best_tree(answers: Bools, rewards: Floats, depth: int) -> Split | None:
    """Search all trees of depth two. A deeper one is grown by looking that far ahead.

    Parameters
    ----------
    answers : ndarray of shape (questions, n)
    rewards : ndarray of shape (arms, n)
        What each arm adds to the control in each row.
    depth : int
    """
    attainable = _of_leaf(rewards).sum() - _of_leaf(rewards.sum(axis=1))
    size = np.ptp(with_control(rewards), axis=0).sum()
    price = max(_PRICE_OF_A_SPLIT * attainable, _LEAST_PRICE * size)
    return _grown(answers, rewards, depth, price)


def _grown(answers: Bools, rewards: Floats, depth: int, price: float) -> Split | None:
    total = rewards.sum(axis=1, keepdims=True)
    is_mixed = (with_control(rewards) < _of_leaf(rewards)).any(axis=1).all()
    if not (depth and is_mixed and len(answers)):
        return None
    candidates = _most_telling(answers, rewards)
    indicators = answers[candidates].astype(np.float64)
    if_yes = rewards @ indicators.T
    if depth == 1:
        values = _of_split(if_yes, total)
    else:
        if_both = np.array([(indicators * of_arm) @ indicators.T for of_arm in rewards])
        values = _of_branch(if_both, if_yes, price)
        values += _of_branch(if_yes[:, None] - if_both, total - if_yes, price)
    if values.max() - price <= _of_leaf(total).item():
        return None
    # Of the trees that make the same decisions, the one with the best first question reads best.
    is_best = values >= values.max() - 1e-6 * price
    question = int(candidates[np.where(is_best, _of_split(if_yes, total), -np.inf).argmax()])
    branches = (answers[question], ~answers[question])
    subtrees = (_grown(answers[:, rows], rewards[:, rows], depth - 1, price) for rows in branches)
    return Split(question, *subtrees)


def _most_telling(answers: Bools, rewards: Floats) -> Ints:
    """Return the positions of all questions, or of those that go most with the rewards."""
    if len(answers) <= _MOST_QUESTIONS:
        return np.arange(len(answers))
    centred = rewards - rewards.mean(axis=1, keepdims=True)
    strength = np.array([np.ptp(with_control(centred[:, yes].sum(axis=1))) for yes in answers])
    return np.sort(np.argsort(-strength, kind="stable")[:_MOST_QUESTIONS])


def _of_leaf(totals: Floats) -> Floats:
    """Return the reward of the best arm, which runs along the first axis, or of the control."""
    return totals.max(axis=0).clip(min=0)


def _of_split(if_yes: Floats, total: Floats) -> Floats:
    return _of_leaf(if_yes) + _of_leaf(total - if_yes)


def _of_branch(if_second_is_yes: Floats, totals: Floats, price: float) -> Floats:
    """Return each branch's best reward, with a second question or without."""
    with_split = _of_split(if_second_is_yes, totals[..., None]).max(axis=1) - price
    return np.maximum(with_split, _of_leaf(totals))


def advantages(rewards: Floats) -> Floats:
    """Return what each arm adds to the best of the others and the control, shape (arms, n)."""
    choices = with_control(rewards)
    others = (np.delete(choices, arm, axis=0).max(axis=0) for arm in range(1, len(choices)))
    return rewards - np.array(list(others))


def quantile_cuts(values: Floats, count: int) -> Floats:
    """Return at most ``count`` of some values, evenly spaced in rank."""
    shares = np.arange(1, count + 1) / (count + 1)
    return np.unique(np.quantile(values, shares, method="lower"))


def edges(values: Floats, rewards: Floats) -> Iterator[tuple[float, float]]:
    """Yield pairs of values, between which a group that gains or loses has an edge."""
    distinct, position = np.unique(values, return_inverse=True)
    totals = np.append(0.0, np.bincount(position, rewards).cumsum())
    is_rarer_side = rewards > 0 if np.mean(rewards > 0) < 0.5 else rewards < 0
    spans = [*_of_best_run(totals), *_of_best_run(-totals)]
    if is_rarer_side.any():
        # A group that a second column helps to define shows in no run, but has a range.
        shares = np.array([0.25, 1, 99, 99.75]) * _LEEWAY
        ends = np.quantile(position[is_rarer_side], shares, method="lower")
        spans += [(ends[0], ends[1]), (ends[2] + 1, ends[3] + 1)]
    for first, last in spans:
        if first > 0 and last < len(distinct):
            yield float(distinct[first - 1]), float(distinct[last])


def _of_best_run(totals: Floats) -> Iterator[tuple[int, int]]:
    """Yield the first and the last place for each end of the run along which totals rise most."""
    stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
    start = int(totals[: stop + 1].argmin())
    for end in (start, stop):
        is_far = np.abs(totals - totals[end]) > _LEEWAY * (totals[stop] - totals[start])
        far = np.flatnonzero(is_far)
        yield far[far < end].max(initial=-1) + 1, far[far > end].min(initial=len(totals)) - 1
