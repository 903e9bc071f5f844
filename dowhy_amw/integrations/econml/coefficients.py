"""The linear final model of `AMWLearner`, under EconML's names and as a frame."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.uncertainty.estimates import Distribution, ManyEstimates
from dowhy_amw.diagnostics.text.labelled import Line, Summary
from dowhy_amw.diagnostics.text.summary import summarise
from dowhy_amw.diagnostics.text.wording import contrast, p_value_text, title
from dowhy_amw.effects.final_stage import FinalStage
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.estimation.record import record_of
from dowhy_amw.integrations.econml.conventions import LearnerSummary
from dowhy_amw.integrations.econml.inference import CoefficientResults

_INTERCEPT, _SLOPES = slice(1), slice(1, None)


class CoefficientsMixin:
    """The methods that ``LinearDRLearner`` has for its coefficients."""

    _d_y: tuple[int, ...]
    _input_names: dict[str, Any]
    _stages: list[FinalStage]
    _fitted: Callable[[], list[Analysis]]
    _by_outcome: list[Arms]
    _position: Callable[[Any], int]
    _changes: Callable[..., list[ManyEstimates]]
    _level: Callable[[float], float]

    def coef_(self, T: Any = None) -> Any:
        """Return the slopes, shape (features,) or (outcomes, features), for the treatment T."""
        return self._point(T, _SLOPES)

    def coef__interval(self, T: Any = None, *, alpha: float = 0.05) -> Any:
        """Return the lower and upper ends for `coef_`."""
        if self._fitted() and not self._stages:
            return self.coef_(T), self.coef_(T)
        return self.coef__inference(T).conf_int(alpha)

    def coef__inference(self, T: Any = None) -> Any:
        """Return EconML's ``InferenceResults`` for `coef_`."""
        slopes = self._coefficients(T, _SLOPES)
        if not self._stages:
            raise AttributeError("The learner was fitted without X. Use intercept__inference.")
        return CoefficientResults(self, slopes, self.cate_feature_names())

    def intercept_(self, T: Any = None) -> Any:
        """Return the intercept, or one for each outcome. T is the treatment value."""
        return self._point(T, _INTERCEPT)

    def intercept__interval(self, T: Any = None, *, alpha: float = 0.05) -> Any:
        """Return the lower and upper end for `intercept_`."""
        return self.intercept__inference(T).conf_int(alpha)

    def intercept__inference(self, T: Any = None) -> Any:
        """Return EconML's ``InferenceResults`` for `intercept_`."""
        return CoefficientResults(self, self._coefficients(T, _INTERCEPT), None)

    def cate_feature_names(self, feature_names: Any = None) -> list[str] | None:
        """Return the names of the final model's features, given those of X if they are new."""
        self._fitted()
        return self._stages[0].features.names(feature_names) if self._stages else None

    def coefficients(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the linear final model.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        DataFrame
            Rows ``intercept`` and one for each feature; columns ``estimate``, ``std_error``,
            ``conf_low``, ``conf_high`` and ``p_value``. With several outcomes or arms, the index
            has the outcome or the arm first.
        """
        level = self._level(alpha)
        names = ["intercept", *(self.cate_feature_names() or [])]
        arms = self._by_outcome[0].values[1:]
        by_arm = (self._coefficients(arm) for arm in arms)
        tables = [pd.DataFrame(own.table(level), names) for of_arm in by_arm for own in of_arm]
        if len(arms) > 1:
            return pd.concat(tables, keys=arms, names=["arm"])
        outcomes = [analysis.fit.study.outcome.name for analysis in self._fitted()]
        return pd.concat(tables, keys=outcomes, names=["outcome"]) if len(tables) > 1 else tables[0]

    def summary(
        self,
        T: Any = None,
        *,
        alpha: float = 0.05,
        value: float = 0,
        decimals: int | None = None,
        feature_names: Any = None,
        treatment_names: Any = None,
        output_names: Any = None,
    ) -> str:
        """Describe the ATE as `AMWResult.summary` does, and a linear final model's coefficients.

        Parameters
        ----------
        T : optional
            One of the arms. The default is each of them.
        alpha : float, default 0.05
        value : float, default 0
            What the coefficients' p-values test them against.
        decimals : int, optional
            For the coefficients. The default is four significant digits.
        feature_names, treatment_names, output_names : list of str, optional
            Names for the columns of X, for each arm, and for each outcome.

        Returns
        -------
        str
            As in EconML, it has ``tables`` with the coefficients, and ``as_latex()``. Without a
            linear final model, those hold the ATE.
        """
        level = self._level(alpha)
        names = ["intercept", *(self.cate_feature_names(feature_names) or [])]
        form = ".4g" if decimals is None else f".{decimals}f"
        treatments = _names(treatment_names, "treatment_names", len(self._by_outcome[0]))
        outcomes = _names(output_names, "output_names", len(self._by_outcome))
        arms = self._by_outcome[0].values[1:]
        shown = arms if T is None else [arms[self._position(T)]]
        parts = []
        for arm, position in product(shown, range(len(outcomes))):
            analysis = self._by_outcome[position].analyses[self._position(arm)]
            lines = []
            if self._stages and self._stages[position].has_coefficients:
                coefficients = self._coefficients(arm)[position].of_block(slice(None))
                lines = _lines(names, coefficients, level, value, form)
            estimand = record_of(analysis.fit).estimand
            compared = treatments[self._position(arm)] or (contrast(estimand) if arms[1:] else None)
            heading = title(estimand, compared, outcomes[position])
            parts.append(summarise(analysis, level, lines, heading))
        labels = outcomes if output_names is not None else self._input_names["output_names"]
        frames = []
        for arm in shown:
            of_arm = f", {treatments[self._position(arm)] or arm}" if arms[1:] else ""
            for heading, rows, by_outcome in self._blocks(arm, names):
                tables = [_as_in_econml(own, rows, level, value) for own in by_outcome]
                frame = pd.concat(tables, keys=labels) if tables[1:] else tables[0]
                frames.append((heading + of_arm, frame.round(3 if decimals is None else decimals)))
        return LearnerSummary.with_tables(Summary.joined(parts), frames)

    def _blocks(
        self, arm: Any, names: list[str]
    ) -> Iterator[tuple[str, list[str], list[ManyEstimates]]]:
        """Yield the title, the rows and the estimates of each of ``LinearDRLearner``'s tables."""
        if self._stages and not self._stages[0].has_coefficients:
            signs = np.eye(len(self._by_outcome[0]))[[self._position(arm)]]
            yield "Average Effect", ["ATE"], self._changes(None, signs, overall=True)
            return
        if self._stages:
            yield "Coefficient Results", names[1:], self._coefficients(arm, _SLOPES)
        yield "CATE Intercept Results", ["cate_intercept"], self._coefficients(arm, _INTERCEPT)

    def _coefficients(self, T: Any, part: slice = slice(None)) -> list[ManyEstimates]:
        position = self._position(T)
        signs = np.eye(len(self._by_outcome[0]))[[position]]
        return [stage.coefficients(signs, part) for stage in self._stages] or self._changes(
            None, signs
        )

    def _point(self, T: Any, part: slice) -> Any:
        values = np.array([coefficients.estimate[part] for coefficients in self._coefficients(T)])
        return values.reshape(self._d_y + (values.shape[1:] if part is _SLOPES else ()))[()]


def _names(given: Any, argument: str, count: int) -> list[Any]:
    names = [None] * count if given is None else np.ravel(given).tolist()
    if len(names) != count:
        raise ValueError(f"{argument} needs {count} name{'s' * (count > 1)}; got {given!r}.")
    return names


def _as_in_econml(
    estimates: ManyEstimates, rows: list[str], level: float, null: float
) -> pd.DataFrame:
    law = estimates.of_block(slice(None))
    low, high = law.interval(level)
    frame = pd.DataFrame({"point_estimate": law.estimate, "stderr": law.std_error()}, rows)
    z = (frame.point_estimate - null) / frame.stderr
    return frame.assign(zstat=z, pvalue=law.p_value(null), ci_lower=low, ci_upper=high)


def _lines(
    names: list[str], coefficients: Distribution, level: float, null: float, form: str
) -> list[Line]:
    lines = []
    columns = (
        names,
        coefficients.estimate,
        *coefficients.interval(level),
        coefficients.p_value(null),
    )
    for name, estimate, low, high, p_value in zip(*columns, strict=True):
        equals = "" if coefficients.is_smallest(p_value) else "= "
        test = f"p {equals}{p_value_text(coefficients, p_value)}"
        lines.append(
            ("Coefficient", f"{name}: {estimate:{form}} ({low:{form}} to {high:{form}}), {test}")
        )
    return lines
