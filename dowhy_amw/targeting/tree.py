"""A shallow tree that is fitted to the rows' predicted effects."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.policy.cutoffs import Cutoff
from dowhy_amw.core.policy.tree_search import Split, best_tree
from dowhy_amw.targeting.questions import Condition, TreeColumn, TreeQuestion

# The predicted effects have no noise, so this many rows settle the tree.
_MOST_ROWS = 20_000
# The columns share about this many questions, and each has a number within these bounds.
_QUESTIONS = 600
_PER_COLUMN = (7, 31)

# The numbers of some rows in each column, as `TreeColumn.read` gives them.
Values = Mapping[Hashable, Floats]


@dataclass(frozen=True, eq=False)
class Tree:
    """A leaf with its net effect for each unit of the budget, or a question with two subtrees."""

    priority: float
    question: TreeQuestion | None = None
    branches: tuple["Tree", ...] = ()

    @property
    def columns(self) -> list[Hashable]:
        """Those that it asks about."""
        if self.question is None:
            return []
        below = (column for branch in self.branches for column in branch.columns)
        return list(dict.fromkeys([self.question.column, *below]))

    def priorities(self, values: Values, size: int) -> Floats:
        """Return the priority of each row's leaf."""
        if self.question is None:
            return np.full(size, self.priority)
        if_yes, if_no = (branch.priorities(values, size) for branch in self.branches)
        return np.where(self.question.asked(values[self.question.column]), if_yes, if_no)

    def leaves(self, cutoff: Cutoff) -> list[tuple[tuple[Condition, ...], float]]:
        """List each leaf's conditions and chance of treatment. Twins that agree count as one."""
        if self.question is None:
            return [((), float(cutoff.chances(np.array(self.priority))))]
        conditions = self.question.if_yes, self.question.if_no
        leaves = [
            ((condition, *below), chance)
            for condition, branch in zip(conditions, self.branches, strict=True)
            for below, chance in branch.leaves(cutoff)
        ]
        chances = {chance for _, chance in leaves}
        return [((), chances.pop())] if len(chances) == 1 else leaves


def fit_tree(
    columns: Mapping[Hashable, TreeColumn],
    net_effects: Floats,
    prices: Floats,
    mass: Floats,
    least_priority: float,
    depth: int,
    rng: np.random.Generator,
) -> Tree:
    """Fit a tree to the study's rows that have any ``mass``.

    Under a budget a row is worth treating only if its net effect over its price passes the
    ``least_priority``, so that much is charged against it.
    """
    rows = np.sort(rng.permutation(np.flatnonzero(mass))[:_MOST_ROWS])
    surplus = net_effects[rows] - least_priority * prices[rows]
    count = int(np.clip(_QUESTIONS // len(columns), *_PER_COLUMN))
    questions = [
        question
        for column in columns.values()
        for question in column.questions(rows, surplus, count)
    ]
    values = {name: column.values[rows] for name, column in columns.items()}
    answers = np.array([question.asked(values[question.column]) for question in questions])
    gains, spending = (mass * net_effects)[rows], (mass * prices)[rows]

    def built(split: Split | None, is_here: Bools) -> Tree:
        priority = float(gains[is_here].sum() / spending[is_here].sum())
        if split is None:
            return Tree(priority)
        is_yes = answers[split.question]
        branches = built(split.if_yes, is_here & is_yes), built(split.if_no, is_here & ~is_yes)
        return Tree(priority, questions[split.question], branches)

    return built(best_tree(answers, mass[rows] * surplus, depth), np.ones(len(rows), dtype=bool))
