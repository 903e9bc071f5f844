"""Which e-mail to send to whom: from a trial of three arms to a rule in SQL.

Run ``python examples/email_trial.py FILE``. The file is Kevin Hillstrom's MineThatData challenge of
2008, in which 64,000 customers were sent an e-mail for men's goods, one for women's, or none. There
is a copy at https://github.com/W-Tran/uplift-modelling.
"""

import argparse
import csv
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd

from dowhy_amw import estimate_amw

COVARIATES = ["recency", "history", "mens", "womens", "zip_code", "newbie", "channel"]
ARMS = {"Mens E-Mail": "mens", "Womens E-Mail": "womens", "No E-Mail": "none"}
# We suppose that an e-mail must bring this many visits to pay for itself and its discount.
COSTS = {"mens": 0.07, "womens": 0.03}
LABELS = {
    "arm": "the e-mail",
    "visit": "a visit",
    "mens": "bought men's goods",
    "womens": "bought women's goods",
    "newbie": "new customer",
}
LEVELS = {
    "arm": {"none": "no e-mail", "mens": "men's e-mail", "womens": "women's e-mail"},
    **{name: {0: "no", 1: "yes"} for name in ("mens", "womens", "newbie")},
}


def read_trial(path: Path) -> pd.DataFrame:
    """Read the file, in which the arm is called ``segment`` or ``arm``."""
    trial = pd.read_csv(path, sep=None, engine="python", encoding="utf-8-sig")
    trial = trial.rename(columns=lambda name: name.strip().lower()).rename(
        columns={"segment": "arm"}
    )
    if absent := [name for name in ("arm", "visit", *COVARIATES) if name not in trial]:
        raise ValueError(f"it lacks the columns {', '.join(absent)}")
    trial = trial.replace({"arm": ARMS})
    if others := {*trial.arm} - {*ARMS.values()}:
        raise ValueError(f"some rows are in no arm of the trial, but in {others.pop()!r}")
    return trial


def analyse(trial: pd.DataFrame) -> None:
    """Compare the arms, learn a tree, run it in SQLite and write the report."""
    results = estimate_amw(
        trial,
        "arm",
        "visit",
        COVARIATES,
        treatment_value=["mens", "womens"],
        control_value="none",
        preset="flexible",
        random_state=0,
    )
    print(results.contrasts().round(4).to_string(index=False), end="\n\n")
    print("If e-mails cost nothing:", results.targeting(depth=2), sep="\n", end="\n\n")
    rule = results.targeting(cost=COSTS, depth=2)
    print("If they cost:", rule, sep="\n", end="\n\n")

    query = f"SELECT {rule.to_sql()} AS email\nFROM customers"
    with closing(sqlite3.connect(":memory:")) as database:
        trial[COVARIATES].to_sql("customers", database, index=False)
        sent = pd.read_sql(query, database).email
    agreed = (sent == rule.predict(trial)).sum()
    print(f"{query}\n\nSQLite agrees with predict in {agreed} of {len(trial)} rows.")
    path = results.report("email_trial.html", labels=LABELS, levels=LEVELS, add=rule)
    print(f"The report is {path}.")


def main() -> None:
    """Run the analysis on the file that is named."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    path = parser.parse_args().file
    try:
        analyse(read_trial(path))
    except (OSError, ValueError, csv.Error) as error:
        parser.error(f"cannot use {path}: {error}")


if __name__ == "__main__":
    main()
