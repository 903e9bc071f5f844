"""A shallow tree that is fitted to the rows' predicted effects."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.policy.steps import Steps
from dowhy_amw.core.policy.tree_search import Split, advantages, best_tree
from dowhy_amw.targeting.questions import TreeColumn, TreeQuestion

# The predicted effects have no noise, so this many rows settle the tree.
_MOST_ROWS = 20_000
# The columns share about this many questions, and each has a number within these bounds.
_QUESTIONS = 600
_PER_COLUMN = (7, 31)

# The numbers of some rows in each column, as `TreeReader.read` gives them.
Values = Mapping[Hashable, Floats]
# The questions on the way to a leaf, each with its answer.
Path = tuple[tuple[TreeQuestion, bool], ...]


@dataclass(frozen=True, eq=False)
class Tree:
    """A leaf's number, or a question with the subtrees for yes and for no."""

    leaf: int = -1
    question: TreeQuestion | None = None
    branches: tuple["Tree", ...] = ()

    @property
    def columns(self) -> list[Hashable]:
        """Those that it asks about."""
        asked = (question.column for _, path in self.leaves() for question, _ in path)
        return list(dict.fromkeys(asked))

    def leaf_of(self, values: Values, size: int) -> Ints:
        """Return the number of each row's leaf."""
        if self.question is None:
            return np.full(size, self.leaf)
        if_yes, if_no = (branch.leaf_of(values, size) for branch in self.branches)
        return np.where(self.question.asked(values[self.question.column]), if_yes, if_no)

    def leaves(self, path: Path = ()) -> Iterator[tuple[int, Path]]:
        """Yield each leaf's number, and the way to it."""
        if self.question is None:
            yield self.leaf, path
            return
        for answer, branch in zip((True, False), self.branches, strict=True):
            yield from branch.leaves((*path, (self.question, answer)))

    def pruned(self, decisions: Sequence[Hashable]) -> "Tree":
        """Return the tree without the questions that change no leaf's decision."""
        numbers = [leaf for leaf, _ in self.leaves()]
        if len({decisions[leaf] for leaf in numbers}) == 1:
            return Tree(numbers[0])
        branches = tuple(branch.pruned(decisions) for branch in self.branches)
        return Tree(question=self.question, branches=branches)


def fit_tree(
    columns: Mapping[Hashable, TreeColumn],
    net_effects: Floats,
    prices: Floats,
    mass: Floats,
    least_priority: float,
    depth: int,
    rng: np.random.Generator,
) -> tuple[Tree, Steps]:
    """Fit a tree to the study's rows that have any ``mass``, and return it with its leaves' steps.

    The effects and the prices have shape (arms, n). Under a budget an arm is worth giving only if
    its net effect over its price passes the ``least_priority``, so that much is charged against it.
    """
    rows = np.sort(rng.permutation(np.flatnonzero(mass))[:_MOST_ROWS])
    surplus = net_effects[:, rows] - least_priority * prices[:, rows]
    questions = _questions(columns, rows, surplus)
    values = {name: column.values[rows] for name, column in columns.items()}
    answers = np.array([question.asked(values[question.column]) for question in questions])
    members: list[Ints] = []

    def built(split: Split | None, is_here: Bools) -> Tree:
        if split is None:
            members.append(rows[is_here])
            return Tree(len(members) - 1)
        is_yes = answers[split.question]
        branches = built(split.if_yes, is_here & is_yes), built(split.if_no, is_here & ~is_yes)
        return Tree(question=questions[split.question], branches=branches)

    def totals(by_arm: Floats) -> Floats:
        return np.column_stack([(by_arm[:, own] * mass[own]).sum(axis=1) for own in members])

    tree = built(best_tree(answers, mass[rows] * surplus, depth), np.ones(len(rows), dtype=bool))
    return tree, Steps.along_hull(totals(net_effects), totals(prices))


def _questions(
    columns: Mapping[Hashable, TreeColumn], rows: Ints, surplus: Floats
) -> list[TreeQuestion]:
    """List the questions that may tell where any one arm is the best."""
    count = int(np.clip(_QUESTIONS // len(columns), *_PER_COLUMN))
    by_arm = advantages(surplus)
    questions = (
        question
        for column in columns.values()
        for advantage in by_arm
        for question in column.questions(rows, advantage, count)
    )
    return list(dict.fromkeys(questions))
