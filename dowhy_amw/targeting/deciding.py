"""Applying a learnt rule to any rows."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.results import Rules
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.policy.cutoffs import Cutoff
from dowhy_amw.core.policy.gains import Stakes
from dowhy_amw.core.policy.steps import Steps
from dowhy_amw.effects.rows import RowEffects
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.targeting.given import Source
from dowhy_amw.targeting.lottery import Lottery
from dowhy_amw.targeting.questions import TreeReader
from dowhy_amw.targeting.seen import SeenColumn
from dowhy_amw.targeting.tree import Tree

# The number of the arm of a row for which a rule has no answer.
NO_ANSWER = -1


@dataclass(frozen=True, eq=False)
class Ranker(ABC):
    """What gives any rows their steps, and the columns that it is known to read."""

    columns: list[SeenColumn]

    @abstractmethod
    def steps(self, table: Table) -> Steps:
        """Return some rows' steps."""

    def is_unknown(self, table: Table) -> Bools:
        """Mark the rows that it cannot rank."""
        return _is_unknown(self.columns, table)


@dataclass(frozen=True, eq=False)
class EffectRanker(Ranker):
    """By each arm's predicted effect. Those models need the study's rows."""

    effects: Sequence[RowEffects]
    costs: Sequence[Source]
    stakes: Stakes

    def steps(self, table: Table) -> Steps:
        frame = table.frame(dict.fromkeys(self.effects[0].columns, "covariate"))
        effects = np.array([of_arm.effects_at(frame).estimate for of_arm in self.effects])
        cost = np.array([of_arm.at(table) for of_arm in self.costs])
        return Steps.along_hull(self.stakes.sign * effects - cost, self.stakes.divisors(cost))

    def is_unknown(self, table: Table) -> Bools:
        is_unknown = super().is_unknown(table)
        study = self.effects[0].analysis.fit.study
        if study.exact and not is_unknown.all():
            strata, _ = study.find_strata(_frame(self.columns, table)[~is_unknown])
            is_unknown[~is_unknown] = strata < 0
        return is_unknown


@dataclass(frozen=True, eq=False)
class TreeRanker(Ranker):
    """By the leaf of a tree."""

    tree: Tree
    of_leaves: Steps
    readers: Mapping[Hashable, TreeReader]

    def steps(self, table: Table) -> Steps:
        frame = _frame(self.columns, table)
        values = {name: reader.read(frame) for name, reader in self.readers.items()}
        return self.of_leaves.take(self.tree.leaf_of(values, len(table.index)))


@dataclass(frozen=True, eq=False)
class PriorityRanker(Ranker):
    """By a ranking that the user gave."""

    priority: Source

    def steps(self, table: Table) -> Steps:
        return Steps.of_one_arm(self.priority.at(table))


@dataclass(frozen=True, eq=False)
class Decider:
    """A rule: rows take the steps that pass a cutoff, and any that tie with it by lot."""

    ranker: Ranker
    cutoff: Cutoff
    lottery: Lottery | None

    def decide(self, data: Any, coerces: bool) -> tuple[Ints, pd.Index]:
        """Return the number of each new row's arm, and their index."""
        table = Table(data)
        index = table.index
        if not len(index):
            raise ValueError("The data have no rows. Check the filters that produced them.")
        arms = np.full(len(index), NO_ANSWER)
        is_known = ~self.ranker.is_unknown(table) if coerces else np.ones(len(index), dtype=bool)
        if is_known.any():
            rows = table if is_known.all() else Table(table.whole()[is_known])
            arms[is_known] = arms_reached(
                self.ranker.steps(rows), self.cutoff, self.lottery, rows, coerces
            )
            self._check_distance(rows)
        if count := np.count_nonzero(arms == NO_ANSWER):
            names = self._at_fault(Table(table.whole()[arms == NO_ANSWER]))
            Rules.NO_ANSWER(count=count, total=len(arms), columns=names).issue()
        return arms, index

    def _at_fault(self, rows: Table) -> list[Hashable]:
        for columns in (self.ranker.columns, self.lottery.columns if self.lottery else []):
            if names := [column.name for column in columns if _is_unknown([column], rows).any()]:
                return names
        # Each label is known, and their combination is not.
        return [column.name for column in self.ranker.columns if column.labels is not None]

    def _check_distance(self, rows: Table) -> None:
        frame = _frame(self.ranker.columns, rows)
        is_far = {column.name: column.is_far(frame) for column in self.ranker.columns}
        if names := [name for name, marks in is_far.items() if marks.any()]:
            count = np.count_nonzero(np.any(list(is_far.values()), axis=0))
            Rules.FAR_FROM_STUDY(count=count, total=len(frame), columns=names).issue()


def arms_reached(
    steps: Steps, cutoff: Cutoff, lottery: Lottery | None, table: Table, coerces: bool = False
) -> Ints:
    """Return the number of each row's arm. If it ``coerces``, a row may have `NO_ANSWER`."""
    chances = cutoff.chances(steps.priority)
    is_tied: Bools = np.any(are_tied(chances), axis=0)
    wins = np.zeros_like(is_tied)
    is_unknown = np.zeros_like(is_tied)
    if lottery is not None and is_tied.any():
        if coerces:
            is_unknown = is_tied & _is_unknown(lottery.columns, table)
        if (draws := is_tied & ~is_unknown).any():
            wins[draws] = lottery.winners(_frame(lottery.columns, table)[draws])
    return np.where(is_unknown, NO_ANSWER, steps.reached((chances == 1) | (wins & (chances > 0))))


def are_tied(chances: Floats) -> Bools:
    """Mark the steps that are left to a lot."""
    return (chances > 0) & (chances < 1)


def _frame(columns: Sequence[SeenColumn], table: Table) -> pd.DataFrame:
    return table.frame({column.name: "column" for column in columns})


def _is_unknown(columns: Sequence[SeenColumn], table: Table) -> Bools:
    frame = _frame(columns, table)
    marks = [np.zeros(len(table.index), dtype=bool), *(own.is_unknown(frame) for own in columns)]
    return np.any(marks, axis=0)
