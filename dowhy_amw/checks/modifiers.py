"""Finding the effect modifiers that must stay out of the models of the average effect.

DoWhy's adjustment set identifies the effect. A further column that predicts the treatment given
that set contradicts the graph. It may be a confounder, a mediator, a collider or an instrument.
"""

import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.data import Host
from dowhy_amw.alerts.estimate import Bias
from dowhy_amw.checks.bias import TOLERABLE, matters
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.bias.association import (
    p_value_of_columns,
    p_value_of_factor,
    treatment_residuals,
)
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.formatting import significant
from dowhy_amw.inputs.encoding.design import ABSORB_FROM, Block, regression_on
from dowhy_amw.inputs.encoding.formula import variables_of
from dowhy_amw.inputs.study import Study

# About the chance that any harmless modifier is left out, which would cost only precision.
_FALSE_ALARMS = 0.005


@one_blas_thread()
def modifiers_of_treatment(study: Study) -> list[Hashable]:
    """Name the modifiers outside the adjustment set that plainly predict the treatment."""
    in_set = [*variables_of(study.variables.covariates), *study.score_design.covariates]
    names = [name for name in study.variables.modifiers if name not in in_set]
    if not names:
        return []
    design = study.whole_design()
    adjustment_set = design.only([name for name in design.covariates if name not in names])
    sample = study.sample(study.treatment.level_of_row, "ate")
    regression = regression_on(adjustment_set)
    try:
        residuals = treatment_residuals(sample, regression)
    except FitError:
        # The estimate's own score will fail too, and say why.
        return []
    given = regression.whole.take(sample.rows)

    predictors = []
    columns = {}
    threshold = _FALSE_ALARMS / (2 * len(names))
    for block in design.only(names).blocks:
        if block.codes is not None and len(block.labels) > ABSORB_FROM:
            p_value = p_value_of_factor(sample, residuals, block.codes[sample.rows])
        else:
            columns[block.source] = _tested_columns(block, sample.rows)
            p_value = p_value_of_columns(sample, residuals, columns[block.source], given)
        if p_value < threshold:
            predictors.append(block.source)
            columns.pop(block.source, None)

    # One modifier can open a path for another, so each is tested given the rest as well.
    for name in list(columns) if len(columns) > 1 else ():
        others = [column for other in columns if other != name for column in columns[other]]
        p_value = p_value_of_columns(sample, residuals, columns[name], given.with_more(others))
        if p_value < threshold:
            predictors.append(name)
            del columns[name]
    return predictors


def check_left_out(
    analysis: Analysis, names: Sequence[Hashable], adjusted: float | None
) -> Iterator[Alert]:
    """Yield both answers: the estimate, and any that is ``adjusted`` for these modifiers too."""
    fit, error = analysis.fit, analysis.wald.scale
    # So many digits show a difference of half a standard error.
    digits = max(3, 2 + int(math.log10(1 + abs(fit.estimate) / error))) if error > 0 else 3
    other = Host.NOT_WITH_MODIFIER()
    if adjusted is not None:
        other = Host.WITH_MODIFIER(estimate=significant(adjusted, digits))
    further: Alert | str = ""
    if fit.options.propensity_covariates is not None:
        further = Host.AND_IN_SCORE()
    elif fit.study.score_name is not None:
        further = Host.WITHOUT_OWN_SCORE()
    is_serious = adjusted is None or matters(analysis, adjusted - fit.estimate, TOLERABLE)
    yield (Bias if is_serious else Host).MODIFIER_LEFT_OUT(
        treatment=fit.study.treatment.name,
        columns=names,
        outcome=fit.study.outcome.name,
        estimate=significant(fit.estimate, digits),
        adjusted=other,
        causes=fit.study.source.in_order([*fit.study.variables.covariates, *names]),
        further=further,
    )


def _tested_columns(block: Block, rows: Ints) -> Floats:
    """Return a modifier's columns, with the square of a number, each of variance one."""
    if block.codes is not None:
        return _standardised(1.0 * (block.codes[rows] == np.arange(len(block.labels))[:, None]))
    assert block.values is not None
    values = _standardised(block.values[rows].T)
    return _standardised(np.vstack([values, values[:1] ** 2]))


def _standardised(columns: Floats) -> Floats:
    spread = columns.std(axis=1, keepdims=True)
    varies = spread[:, 0] > 1e-12 * np.abs(columns).max(axis=1)
    centred = columns - columns.mean(axis=1, keepdims=True)
    return centred[varies] / spread[varies]
