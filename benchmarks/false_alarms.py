"""How often the warnings about untidy values and imbalance fire on the data sets of causaldata.

Run ``python -m benchmarks.false_alarms``. It prints every case, to be read.
"""

import pkgutil
import warnings
from collections import Counter
from collections.abc import Iterator
from importlib import import_module

import causaldata
import pandas as pd

from dowhy_amw import AMWWarning, estimate_amw
from dowhy_amw.alerts.data import Column
from dowhy_amw.checks.copies import check_copies
from dowhy_amw.inputs.encoding.encoder import Encoder
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.reading import read_studies
from dowhy_amw.inputs.roles.treatment import Treatment, treatment_labels
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables

# Each data set's own question: the treatment, the outcome and the covariates.
STUDIES = {
    "nsw_mixtape": "treat re78 age educ black hisp marr nodegree re74 re75",
    "nhefs_complete": "qsmk wt82_71 sex race age education smokeintensity smokeyrs exercise active "
    "wt71",
    "black_politicians": "leg_black responded medianhhincom blackpercent leg_democrat",
    "close_college": "nearc4 lwage exper black south married smsa",
    "thornton_hiv": "any got age distvct hiv2004",
    "social_insure": "intensive takeup_survey age agpop ricearea_2010 disaster_prob male literacy",
}
# The unit that was sampled or randomised, where the data name it.
CLUSTERS = {"thornton_hiv": "villnum", "social_insure": "address"}


def data_sets() -> dict[str, pd.DataFrame]:
    """Return every data set of the package."""
    names = [module.name for module in pkgutil.iter_modules(causaldata.__path__) if module.ispkg]
    return {name: import_module(f"causaldata.{name}").load_pandas().data for name in names}


def about_column(column: pd.Series) -> dict[str, list[str]]:
    """Return the warnings for a column as a covariate and as a treatment, where it can be one."""
    frame, found = column.dropna().to_frame(), {}
    try:
        alerts = Encoder([column.name], "raise").fit_transform(frame).alerts
        found["covariate"] = [
            alert.worded() for alert in alerts if alert.code is not Column.ROW_NUMBER
        ]
        treatment = Treatment.read(treatment_labels(frame, column.name, arms=()))
        if 2 < len(treatment.levels) <= 5:
            arms = tuple(frame[column.name].value_counts().index[:2])
            found["treatment"] = [alert.worded() for alert in treatment.check_other_levels(arms)]
    except ValueError:
        pass
    return found


def about_copies(frame: pd.DataFrame) -> Iterator[list[str]]:
    """Yield the warnings about stacked rows, with each number in turn as the outcome."""
    numbers = frame.select_dtypes("number").dropna(axis=1)
    for treatment in numbers.columns[numbers.nunique() == 2][:3]:
        for outcome in numbers.columns.drop(treatment):
            variables = Variables(treatment, [outcome], numbers.columns.drop([treatment, outcome]))
            try:
                [study] = read_studies(Table(frame), variables, Options())
            except ValueError:
                continue
            yield [alert.worded() for alert in check_copies(study)]


def main() -> None:
    """Print each warning, and how many columns and analyses were tried."""
    frames, tried, warned = data_sets(), Counter(), Counter()
    for name, frame in frames.items():
        for _, column in frame.items():
            for role, doubts in about_column(column).items():
                tried[role] += 1
                warned[role] += bool(doubts)
                print(*(f"{name}: {doubt}\n" for doubt in doubts), sep="", end="")
    for name, columns in STUDIES.items():
        treatment, outcome, *covariates = columns.split()
        cluster = CLUSTERS.get(name)
        frame = frames[name][[*columns.split(), *filter(None, [cluster])]].dropna()
        for target in ("ate", "att"):
            for preset in ("paper", "robust", "flexible"):
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", AMWWarning)
                    estimate_amw(
                        frame,
                        treatment,
                        outcome,
                        covariates,
                        target=target,
                        preset=preset,
                        cluster=cluster,
                        random_state=0,
                    )
                tried["analysis"] += 1
                warned["analysis"] += bool(caught)
                print(
                    *(f"{name}, {target}, {preset}: {w.message}\n" for w in caught), sep="", end=""
                )
    for name, frame in frames.items():
        for doubts in about_copies(frame):
            tried["possible copies"] += 1
            warned["possible copies"] += bool(doubts)
            print(*(f"{name}: {doubt}\n" for doubt in doubts), sep="", end="")
    print(f"\nIn {len(frames)} data sets:")
    for role, count in tried.items():
        print(f"  {warned[role]} of {count} warned as {role}")


if __name__ == "__main__":
    main()
