"""The public benchmarks, read from the folder in DOWHY_AMW_DATA. See benchmarks/README.md."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

ACIC_2016_SETTINGS = range(1, 78)
ACIC_2017_SETTINGS = range(1, 33)
# The strongly confounded settings with independent noise, and that noise's relative size.
ACIC_2017_STRONG = {18: 0.25, 20: 1.25, 22: 0.25, 24: 1.25}
PSID_DRAWS = range(20)


@dataclass(frozen=True, eq=False)
class Case:
    """A frame with the treatment a and the outcome y, its true effects, and each row's."""

    frame: pd.DataFrame
    covariates: list[str]
    truth: dict[str, float]
    effects: np.ndarray | None = None

    @classmethod
    def of(cls, covariates: pd.DataFrame, a, y, effects) -> "Case":
        """Return the case whose truth is the mean of its rows' effects."""
        a, y, effects = map(np.asarray, (a, y, effects))
        truth = {"ate": effects.mean(), "att": effects[a == 1].mean()}
        return cls(covariates.assign(a=a, y=y), list(covariates), truth, effects)

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the encoded covariates, the treatment and the outcome, for other libraries."""
        x = pd.get_dummies(self.frame[self.covariates], drop_first=True).to_numpy(float)
        return x, self.frame.a.to_numpy(), self.frame.y.to_numpy()


def path_of(name: str) -> Path:
    """Return the path of one of the files that benchmarks/README.md describes."""
    path = Path(os.environ.get("DOWHY_AMW_DATA", "."), name)
    if not path.is_file():
        raise SystemExit(f"{path} is missing. See benchmarks/README.md for the source and layout.")
    return path


@cache
def table(name: str) -> pd.DataFrame:
    """Return such a file."""
    return pd.read_csv(path_of(name))


def acic_2016(setting: int) -> Case:
    """Return a setting's first replicate, in standard deviations of its outcome."""
    covariates, sets = table("acic2016/covariates.csv.gz"), table("acic2016/sets.csv.gz")
    y, truth = sets[f"y{setting}"], table("acic2016/truth.csv").set_index("setting")
    frame = covariates.assign(a=sets[f"a{setting}"], y=y / y.std())
    return Case(frame, list(covariates), {"att": truth.sample_att[setting] / y.std()})


def acic_2017(setting: int, replicate: int) -> Case:
    """Return the first or the second of a setting's published replicates."""
    sets, effects = table("acic2017/sets.csv.gz"), table("acic2017/effects.csv.gz")
    a, y = (sets[f"{name}{setting}_{replicate}"] for name in "ay")
    return Case.of(table("acic2017/covariates.csv.gz"), a, y, effects[f"e{setting}"])


def acic_2017_draw(setting: int, seed: int) -> Case:
    """Draw a strongly confounded setting anew, from its true score and baseline."""
    rng, known = np.random.default_rng([setting, seed]), table("acic2017/strong.csv.gz")
    effects = table("acic2017/effects.csv.gz")[f"e{setting}"]
    a = rng.binomial(1, known.score)
    noise = (known.baseline + known.score * effects).std() * ACIC_2017_STRONG[setting]
    y = known.baseline + a * effects + rng.normal(0, noise, len(a))
    return Case.of(table("acic2017/covariates.csv.gz"), a, y, effects)


def ihdp_sets() -> list[int]:
    """List the replicates of IHDP."""
    return table("ihdp/sets.csv.gz").set.unique().tolist()


def ihdp(replicate: int) -> Case:
    """Return a replicate of IHDP."""
    rows = table("ihdp/sets.csv.gz").query(f"set == {replicate}")
    covariates = table("ihdp/covariates.csv.gz").set_index("child").loc[rows.child]
    return Case.of(covariates.reset_index(drop=True), rows.a, rows.y, rows.effect)


def real_cause(name: str, draw: int) -> Case:
    """Return a draw of RealCause's model of the job-training data, "psid" or "cps"."""
    rows = table(f"realcause/{name}.csv.gz")
    return Case.of(rows.iloc[:, :8], rows[f"a{draw}"], rows[f"y{draw}"], rows.effect)
