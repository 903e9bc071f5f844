"""Turning a frame into a study. Rows are matched up by position, never by index."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.encoding.encoder import Encoder
from dowhy_amw.inputs.encoding.features import encodes_for_itself
from dowhy_amw.inputs.encoding.formula import expand, variables_of
from dowhy_amw.inputs.missing import check_returned, drop_incomplete, require_models_for_gaps
from dowhy_amw.inputs.options.arguments import column_names
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.roles import sampling
from dowhy_amw.inputs.roles.outcome import Outcome, read_outcome, seen_throughout
from dowhy_amw.inputs.roles.treatment import Treatment, treatment_labels
from dowhy_amw.inputs.study import Study
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables, column_roles, model_terms


def read_studies(table: Table, variables: Variables, options: Options) -> list[Study]:
    """Check and encode the columns that an analysis uses, and return a study for each outcome."""
    if len(variables.outcomes) > 1 and options.event is not None:
        raise ValueError("event needs one outcome, the follow-up time, and not a list of outcomes.")
    if not isinstance(variables.covariates, set | frozenset):
        everything = expand(column_names(variables.covariates), table.columns)
        variables = replace(variables, covariates=everything)
    terms = model_terms(table, variables, options)
    roles = column_roles(variables, terms, options)
    frame = table.frame(roles)
    if not len(frame):
        raise ValueError("The data have no rows. Check the filters that produced them.")
    if options.sample_weight is not None:
        sampling.check_weights(frame, options.sample_weight)
    alerts = [*variables.alerts, *terms.alerts]

    levels = treatment_labels(frame, variables.treatment, variables.arms)
    kept = None
    if options.missing == "drop" and (dropped := drop_incomplete(frame, roles, levels, options)):
        kept, alert = dropped
        alerts.append(alert)
        frame = frame[list(roles)][kept]
        levels = levels[kept]
    treatment = Treatment.read(levels)
    outcomes = [read_outcome(frame, name, options) for name in variables.outcomes]
    # A study's design has no outcome, and takes a blank one.
    outcomes = outcomes or [Outcome(None, np.zeros(len(frame)))]

    score_encoder, score_design = _encode(frame, terms.score, options)
    outcome_encoder, outcome_design = score_encoder, score_design
    if terms.outcome != terms.score:
        outcome_encoder, outcome_design = _encode(frame, terms.outcome, options)
    censoring_design = Encoder(terms.censoring, options.missing).fit_transform(frame)
    if options.missing == "pass":
        require_models_for_gaps(score_design, outcome_design, options)
    listed = score_design.with_blocks(outcome_design.blocks)
    modelled = variables_of(terms.score + terms.outcome)
    if only_in_terms := [name for name in modelled if name not in listed.covariates]:
        listed = listed.with_blocks(
            Encoder(only_in_terms, options.missing).fit_transform(frame).blocks
        )
    alerts += [*score_design.alerts, *outcome_design.alerts, *censoring_design.alerts]
    for name, role in roles.items():
        if role in ("cluster", "exact column"):
            alerts += sampling.check_group_labels(frame, name, role)

    cluster = options.cluster
    weight = options.sample_weight
    score = options.propensity_score
    first = Study(
        source=table,
        variables=variables,
        columns_read=list(roles),
        index=frame.index.copy(deep=True),
        kept=kept,
        treatment=treatment,
        outcome=outcomes[0],
        history=(),
        score_encoder=score_encoder,
        outcome_encoder=outcome_encoder,
        score_design=score_design,
        outcome_design=outcome_design,
        censoring_design=None if options.censoring_covariates is None else censoring_design,
        listed=listed,
        always_kept=(*variables.modifiers, *variables.added, *(options.exact or ())),
        cluster=None if cluster is None else sampling.read_cluster(frame, cluster, treatment),
        weight=None if weight is None else sampling.read_weights(frame, weight),
        stratum=None if options.exact is None else sampling.read_strata(frame, options.exact),
        supplied_score=None
        if score is None
        else sampling.read_score(frame, score, len(treatment.levels)),
        cluster_name=cluster,
        event_name=options.event,
        score_name=score,
        exact=options.exact or (),
        missing=options.missing,
        alerts=alerts,
    )
    return [
        replace(
            first,
            outcome=outcome,
            history=() if outcome.known is None else tuple(outcomes[:j]),
            alerts=[*alerts, *outcome.alerts, *check_returned(outcome, seen)],
        )
        for j, (outcome, seen) in enumerate(zip(outcomes, seen_throughout(outcomes), strict=True))
    ]


def _encode(frame: pd.DataFrame, names: list[Hashable], options: Options) -> tuple[Encoder, Design]:
    keep_raw = any(map(encodes_for_itself, (options.propensity_model, options.outcome_model)))
    encoder = Encoder(names, options.missing)
    return encoder, encoder.fit_transform(frame, keep_raw)
