"""A slow AMW that shares no code with the package: statsmodels, and a loop over rows."""

import numpy as np
import statsmodels.api as sm


def match_weights(donors, seekers, k, tolerance=1e-9):
    taken = np.zeros(len(donors))
    for score in seekers:
        distance = np.abs(donors - score)
        kth = np.sort(distance)[k - 1]
        tied = np.abs(distance - kth) <= tolerance
        nearer = (distance < kth) & ~tied
        taken += nearer + tied * (k - nearer.sum()) / tied.sum()
    return taken / k


class NaiveAMW:
    def __init__(self, frame, score_columns, outcome_columns, k, match_on="logit"):
        a, y = frame["a"].to_numpy(float), frame["y"].to_numpy(float)
        for_score, for_outcome = (
            np.column_stack([np.ones(len(a)), frame[columns].to_numpy(float)])
            for columns in (score_columns, outcome_columns)
        )
        fit = sm.Logit(a, for_score).fit(disp=False, tol=1e-12)
        self.propensity = fit.predict()
        score = fit.fittedvalues if match_on == "logit" else self.propensity

        self.taken, predicted = np.zeros(len(a)), []
        for arm in (0, 1):
            own = a == arm
            if set(y) == {0, 1}:
                model = sm.Logit(y[own], for_outcome[own]).fit(disp=False, tol=1e-12)
            else:
                model = sm.OLS(y[own], for_outcome[own]).fit()
            predicted.append(model.predict(for_outcome))
            self.taken[own] = match_weights(score[own], score[~own], k)

        u0, u1 = predicted
        residual = y - np.where(a == 1, u1, u0)
        self.terms = u1 - u0 + (2 * a - 1) * (1 + self.taken) * residual
        self.att_terms = np.where(a == 1, y - u0, -self.taken * residual)
        self.atc_terms = np.where(a == 0, u1 - y, self.taken * residual)
        self.treated_mean = np.mean(u1 + a * (1 + self.taken) * residual)
        self.effects = {
            "ate": self.terms.mean(),
            "att": self.att_terms.sum() / a.sum(),
            "atc": self.atc_terms.sum() / (1 - a).sum(),
        }
