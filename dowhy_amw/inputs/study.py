"""A frame's variables as checked arrays."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.core.adjustment.corrections import FEW_DONORS
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, TREATED, Sample
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.encoding.encoder import Encoder
from dowhy_amw.inputs.options.declared import Missing
from dowhy_amw.inputs.roles.groups import row_values
from dowhy_amw.inputs.roles.outcome import Outcome
from dowhy_amw.inputs.roles.treatment import Treatment
from dowhy_amw.inputs.values.columns import read_labels
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables

TARGET_ARMS = {"ate": None, "att": TREATED, "atc": CONTROL}
_MANY_SMALL_STRATA = 20
_MANY_NESTED, _NEARLY_ALL = 0.1, 0.9


@dataclass(frozen=True, eq=False)
class Study:
    """One outcome's variables, checked and copied, before arms and a target are picked.

    Attributes
    ----------
    source : Table
        The data as they were given, for further columns.
    variables : Variables
        With the source and the options, they are enough to read the study again.
    kept : ndarray or None
        Marks the source's rows that are here, if some were dropped.
    history : tuple of Outcome
        The outcomes listed before this one, if dropout may depend on them.
    score_encoder, outcome_encoder : Encoder
        They made the two designs, and can make those of new rows.
    censoring_design : Design or None
        What censoring or dropout depends on, if the user has said.
    listed : Design
        Every covariate, for the diagnostics, whether or not a model keeps it.
    always_kept : tuple
        The covariates that no lasso may drop.
    selected : list or None
        The covariates that a lasso kept, once it has run.
    cluster_name, event_name, score_name, exact
        The columns that the options name. Those that they do not are None, or empty.
    missing : str
        What was done about gaps in the covariates.
    alerts : list of Alert
        What reading the columns gave rise to.
    """

    source: Table
    variables: Variables
    index: pd.Index
    kept: Bools | None
    treatment: Treatment
    outcome: Outcome
    history: tuple[Outcome, ...]
    score_encoder: Encoder
    outcome_encoder: Encoder
    score_design: Design
    outcome_design: Design
    censoring_design: Design | None
    listed: Design
    always_kept: tuple[Hashable, ...]
    cluster: Ints | None
    weight: Floats | None
    stratum: Ints | None
    supplied_score: Floats | None
    cluster_name: Hashable
    event_name: Hashable
    score_name: Hashable
    exact: tuple[Hashable, ...]
    missing: Missing
    columns_read: list[Hashable]
    alerts: list[Alert]
    selected: list[Hashable] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # A pickle should not carry off columns that the analysis never used.
        return {**vars(self), "source": self.source.only(self.columns_read)}

    @property
    def num_dropped(self) -> int:
        """The number of incomplete rows that were left out."""
        return 0 if self.kept is None else int((~self.kept).sum())

    def whole_design(self) -> Design:
        """Return the covariates of either model."""
        return self.score_design.with_blocks(self.outcome_design.blocks)

    def rows_of(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of the original frame that are in the study."""
        return frame if self.kept is None else frame[self.kept]

    def row_values(self, values: Any, what: str) -> pd.Series:
        """Return a Series or an array that the user gave, as a value for each row."""
        return row_values(values, self.source.index, self.kept, what)

    def strata_of(self, frame: pd.DataFrame) -> Ints:
        """Return this study's number for each new row's stratum of the exact columns."""
        strata, wanted = self.find_strata(frame)
        if (strata < 0).any():
            raise ValueError(
                f"The exact columns {list_values(self.exact)} have values that were not fitted: "
                f"{list_values(wanted[strata < 0].unique())}. Leave those rows out."
            )
        return strata

    def find_strata(self, frame: pd.DataFrame) -> tuple[Ints, pd.MultiIndex]:
        """Return those numbers, with -1 for a stratum that the study lacks, and the labels."""
        assert self.stratum is not None
        names = self.exact

        def combinations(rows: pd.DataFrame) -> pd.MultiIndex:
            return pd.MultiIndex.from_arrays(
                [read_labels(rows, name, "exact column") for name in names]
            )

        _, first_rows = np.unique(self.stratum, return_index=True)
        known = combinations(self.further(list(names), "exact column"))[first_rows]
        wanted = combinations(frame)
        return known.get_indexer(wanted), wanted

    def further(self, names: list[Hashable], role: str) -> pd.DataFrame:
        """Return a frame with the study's rows of some columns, used so far or not."""
        return self.rows_of(self.source.frame(dict.fromkeys(names, role)))

    def sample(self, arm: Ints, target: str, compared: tuple[int, ...] = ARMS) -> Sample:
        """Return the arrays for the ATE, the ATT or the ATC, less the rows of weight zero."""
        outcome, weight = self.outcome, self.weight
        sample = Sample(
            arm=arm,
            num_levels=len(self.treatment.levels),
            target_arm=TARGET_ARMS[target],
            outcome=outcome.values,
            outcome_levels=outcome.model_levels,
            cluster=self.cluster,
            counts=np.ones(len(arm), dtype=np.intp),
            rows=np.arange(len(arm)),
            weight=weight,
            stratum=self.stratum,
            outcome_bounds=outcome.bounds,
            compared=compared,
        )
        if weight is not None:
            sample = _without_weightless(sample, weight)
        if sample.stratum is not None and sample.cluster is None:
            sample = replace(sample, cluster=_small_strata(sample, sample.stratum))
        return sample if self._has_levels_by(sample) else replace(sample, together=sample.cluster)

    def _has_levels_by(self, sample: Sample) -> bool:
        """Say whether a covariate tells clusters apart. A fold must then see a part of each."""
        rows = sample.rows
        blocks = self.whole_design().blocks
        if (cluster := sample.cluster) is None:
            return False
        factors = (block.codes[rows] + 1 for block in blocks if block.codes is not None)
        numbers = (
            column[rows] for block in blocks if block.codes is None for column in block.columns
        )
        if any(_share_nested(codes, cluster) > _MANY_NESTED for codes in factors):
            return True
        return any(_names_clusters(column, cluster) for column in numbers)


def _share_nested(codes: Ints, cluster: Ints) -> float:
    """Return the share of rows whose label occurs again, and only in their own cluster."""
    first = np.zeros(codes.max() + 1, dtype=np.intp)
    first[codes] = cluster
    strays, sizes = np.bincount(codes, first[codes] != cluster), np.bincount(codes)
    return float(sizes[(strays == 0) & (sizes > 1)].sum() / len(codes))


def _names_clusters(column: Floats, cluster: Ints) -> bool:
    """Say whether a number marks one cluster, or numbers them, which a pipeline may encode."""
    if (column[:100] % 1).any():
        return False
    codes = pd.factorize(column)[0]
    if codes.max() == 1:
        marked = cluster[codes == np.bincount(codes).argmin()]
        return bool(len(marked) > 1 and np.ptp(marked) == 0)
    return _share_nested(codes, cluster) > _NEARLY_ALL


def _without_weightless(sample: Sample, weight: Floats) -> Sample:
    if not weight.all():
        sample = sample.resampled(sample.counts * (weight > 0))
    for arm in ARMS:
        if not sample.size(arm):
            raise ValueError(f"The sample_weight is zero in every {ARM_NAMES[arm]} row. Check it.")
    return replace(sample, weight=None) if (sample.mass == 1).all() else sample


def _small_strata(sample: Sample, stratum: Ints) -> Ints | None:
    """Return units for inference, in which each of many small strata stays whole.

    Their rows share a level that too few donors can estimate, and resampling rows would tear
    them from their matches.
    """
    size = stratum.max() + 1
    sizes = {
        arm: np.bincount(stratum[sample.arm == arm], minlength=size) for arm in sample.compared
    }
    of_donors = [sizes[arm] for arm in sizes if arm != sample.target_arm]
    small = (np.min(list(sizes.values()), axis=0) > 0) & (np.min(of_donors, axis=0) < FEW_DONORS)
    if small.sum() < _MANY_SMALL_STRATA:
        return None
    return pd.factorize(np.where(small[stratum], stratum, size + sample.rows))[0]
