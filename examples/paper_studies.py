"""Rerun the three studies of Xu, Zhang and Yang, beside their published figures.

    python examples/paper_studies.py nsw
    python examples/paper_studies.py actg ACTG175.txt
    python examples/paper_studies.py rhc rhc.csv

nsw   Job training (LaLonde 1986; Dehejia and Wahba 1999), from the causaldata package.
actg  The AIDS trial ACTG 175 (Hammer et al. 1996). The file is the data set ACTG175 of the
      R package speff2trial, on CRAN.
rhc   Right heart catheterization (Connors et al. 1996). The file is at https://hbiostat.org/data/.
"""

import argparse
import codecs
import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import causaldata
import numpy as np
import pandas as pd

from dowhy_amw import AMWResult, estimate_amw

NSW_COVARIATES = "age educ black hisp marr nodegree log_re75 age_squared log_re75_squared"
ACTG_COVARIATES = """age wtkg hemo homo drugs karnof oprior z30 preanti race gender str2 strat
    symptom cd40 cd80"""
RHC_COVARIATES = """age sex race edu income ninsclas cat1 das2d3pc dnr1 ca surv2md1 aps1 scoma1
    wtkilo1 temp1 meanbp1 resp1 hrt1 pafi1 paco21 ph1 wblc1 hema1 sod1 pot1 crea1 bili1 alb1 resp
    card neuro gastr renal meta hema seps trauma ortho cardiohx chfhx dementhx psychhx chrpulhx
    renalhx liverhx gibledhx malighx immunhx transhx amihx"""


def read_table(path: Path, columns: list[str]) -> pd.DataFrame:
    """Read a text table that has these columns, whichever usual separator it was saved with."""
    content = path.read_bytes()
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "utf-8-sig")
    header = text.lstrip().partition("\n")[0]
    separator = next((mark for mark in ",;\t" if mark in header), r"\s+")
    frame = pd.read_csv(io.StringIO(text.lstrip()), sep=separator, skipinitialspace=True)
    frame.columns = frame.columns.str.strip().str.lower()
    if absent := [name for name in columns if name not in frame]:
        raise ValueError(f"its first line does not name the column {absent[0]!r}")
    return frame.dropna(how="all")


def nsw(_: Path | None = None) -> pd.DataFrame:
    """Return the experiment: training, and earnings in 1978."""
    frame = causaldata.nsw_mixtape.load_pandas().data.drop(columns="data_id").astype(float)
    log_re75 = np.log1p(frame.re75)
    frame = frame.assign(log_re75=log_re75, age_squared=frame.age**2, log_re75_squared=log_re75**2)
    return frame.assign(a=frame.treat, y=frame.re78)


def actg(path: Path) -> pd.DataFrame:
    """Return the patients seen at 96 weeks: combined therapy, and the change in CD4 count."""
    columns = ["r", "arms", "cd496", *ACTG_COVARIATES.split()]
    frame = read_table(path, columns)[columns].astype(float).query("r == 1")
    return frame.assign(a=frame.arms.isin([1, 2]), y=frame.cd496 - frame.cd40)


def rhc(path: Path) -> pd.DataFrame:
    """Return the patients: catheterization, and survival to the end of follow-up."""
    frame = read_table(path, ["swang1", "death", *RHC_COVARIATES.split()])
    return frame.assign(
        a=frame.swang1.map({"RHC": 1, "No RHC": 0}), y=frame.death.map({"No": 1, "Yes": 0})
    )


@dataclass(frozen=True)
class Study:
    """A study's data and analysis, and the paper's estimate and standard error."""

    load: Callable[[Path], pd.DataFrame]
    covariates: list[str]
    options: dict
    sizes: tuple[int, int, int]
    published: tuple[float, float]

    def analyse(self, path: Path) -> AMWResult:
        """Estimate the effect, if the file holds the published rows."""
        frame = self.load(path)
        result = estimate_amw(frame, "a", "y", self.covariates, random_state=0, **self.options)
        if (sizes := (len(frame), int(frame.a.sum()), len(result.balance()))) != self.sizes:
            raise ValueError(f"its rows, treated and encoded columns are {sizes}, not {self.sizes}")
        return result


STUDIES = {
    "nsw": Study(
        nsw, NSW_COVARIATES.split(), {"target": "att", "k": 16}, (445, 185, 9), (1872.53, 692.70)
    ),
    "actg": Study(actg, ACTG_COVARIATES.split(), {"k": 12}, (1342, 670, 16), (40.852, 8.220)),
    "rhc": Study(
        rhc,
        RHC_COVARIATES.split(),
        {"target": "att", "k": 29, "match_on": "probability"},
        (5735, 2184, 82),
        (-0.0641, 0.0241),
    ),
}


def main() -> None:
    """Print one study's figures and save its love plot."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("file", nargs="?", type=Path, help="the public file, for actg and rhc")
    parser.add_argument("--plot", type=Path, help="default: <study>_balance.png")
    arguments = parser.parse_args()
    if (arguments.file is None) != (arguments.study == "nsw"):
        parser.error(f"actg and rhc need the path of their file, and nsw has none.\n\n{__doc__}")
    study = STUDIES[arguments.study]
    try:
        result = study.analyse(arguments.file)
    except (OSError, ValueError) as error:
        parser.error(f"cannot use {arguments.file}: {error}\nUse it as published.\n\n{__doc__}")

    print(f"{result.target.upper()} at K = {result.k}{'Estimate':>14}{'Standard error':>16}")
    here = result.estimate, result.std_error()
    for source, (estimate, error) in (("Here", here), ("Published", study.published)):
        print(f"{source:<13}{estimate:14.6g}{error:16.4g}")
    plot = arguments.plot or Path(f"{arguments.study}_balance.png")
    result.plot_balance().figure.savefig(plot)
    print(f"The love plot is {plot}")


if __name__ == "__main__":
    main()
