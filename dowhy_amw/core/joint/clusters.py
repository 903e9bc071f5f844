"""A random intercept for each cluster and arm, which makes the joint model's fit GLS.

Rows of a cluster then say little about whatever they share, and as much as ever about the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.regression.basis import blocks, symmetric_root


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """The intercepts of cells. A cell is one cluster's rows of one arm.

    With W the rows' weights, and Z the cells' indicators times the loadings, the noise has the
    covariance 1 / W + Z D Z', whose inverse is W - W Z (1 / D + Z' W Z)^-1 Z' W.

    Attributes
    ----------
    cell : ndarray of shape (n,)
        Twice the cluster, plus the arm.
    loading : ndarray of shape (n,)
        Each row's sd of noise, since a cluster moves its noisy rows most.
    shrinkage : ndarray of shape (clusters, 2, 2)
        Each cluster's block of (1 / D + Z' W Z)^-1.
    row_share : float
        The share of the noise's variance that the clusters do not explain.
    """

    cell: Ints
    loading: Floats
    shrinkage: Floats
    row_share: float

    def intercepts(self, weighted: Floats) -> Floats:
        """Return each row's predicted intercept, given the rows' weighted residuals."""
        totals = np.bincount(self.cell, self.loading * weighted, 2 * len(self.shrinkage))
        by_cell = self.shrinkage @ totals.reshape(-1, 2, 1)
        return self.loading * by_cell.ravel()[self.cell]

    def explained_gram(self, weighted_at: Callable[[Ints], Floats]) -> Floats:
        """Return the part of some columns' Gram matrix that the intercepts take away.

        ``weighted_at`` gives the weighted columns at some rising rows, a block at a time.
        """
        order = self.cell.argsort(kind="stable")
        parts: list[Floats] = []
        # A cluster may straddle two blocks, so the totals of the last one in each are carried on.
        carried: Floats | float = 0.0
        carried_cluster = -1
        for block in blocks(len(order)):
            rows = np.sort(order[block])
            clusters, position = np.unique(self.cell[rows] // 2, return_inverse=True)
            entries = self.loading[rows], (2 * position + self.cell[rows] % 2, np.arange(len(rows)))
            indicators = sparse.csr_array(entries, (2 * len(clusters), len(rows)))
            totals = (indicators @ weighted_at(rows).T).reshape(len(clusters), 2, -1)
            if clusters[0] == carried_cluster:
                totals[0] += carried
            carried = totals[-1].copy()
            carried_cluster = clusters[-1]
            following = order[block.stop : block.stop + 1]
            if (self.cell[following] // 2 == carried_cluster).any():
                totals[-1] = 0.0
            shrunk = self.shrinkage[clusters] @ totals
            parts = [sum(parts, np.tensordot(totals, shrunk, ([0, 1], [0, 1])))]
        return parts[0]


def fit_random_effects(
    cluster: Ints,
    arm: Ints,
    weights: Floats,
    precision: Floats,
    residuals: Floats,
    largest_share: float,
) -> RandomEffects:
    """Estimate D from the products of residuals in pairs of rows that share a cluster.

    The ``weights`` go with the rows' whole variances. A fit that uses the answer must divide them
    by its ``row_share``.
    """
    num_clusters = int(cluster.max()) + 1
    cell = 2 * cluster + arm
    loading = 1 / np.sqrt(np.where(precision > 0, precision, np.inf))
    # In each row's own sds, its weight is its survey weight.
    weights = weights * loading**2
    residuals = residuals * np.sqrt(precision)

    def by_cell(values: Floats) -> Floats:
        return np.bincount(cell, values, 2 * num_clusters).reshape(-1, 2).astype(np.float64)

    def over_pairs(values: Floats) -> Floats:
        totals = by_cell(values)
        return totals.T @ totals - np.diag(by_cell(values**2).sum(axis=0))

    pairs = over_pairs(weights)
    has_pairs = pairs > 1e-9 * (weights @ weights)
    covariance = over_pairs(weights * residuals) / np.where(has_pairs, pairs, np.inf)
    root = symmetric_root(covariance)
    covariance = root @ root

    sizes = by_cell(weights)
    shared = float(sizes.sum(axis=0) @ covariance.diagonal())
    whole = float(weights @ residuals**2) or 1.0
    row_share = 1 - min(shared / whole, largest_share)

    # A cluster of heavy survey weights stands for many clusters, whose intercepts average out.
    heaviness = np.bincount(cluster, weights**2) / sizes.sum(axis=1).clip(min=1e-300)
    heaviness = np.where(heaviness > 0, heaviness * weights.sum() / (weights @ weights), 1.0)
    by_cluster = covariance / heaviness[:, None, None]
    information = sizes[:, None, :] / row_share
    shrinkage = np.linalg.solve(np.eye(2) + by_cluster * information, by_cluster)
    return RandomEffects(cell, loading, np.asarray(shrinkage), row_share)
