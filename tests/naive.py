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


def shares(donors, seeker, k, weights, allowed, tolerance=1e-9):
    """One row's matches as shares of one, among the allowed donors."""
    found = np.zeros(len(donors))
    if allowed.any():
        slots = match_weights(donors[allowed], [seeker], min(k, allowed.sum()), tolerance)
        found[allowed] = slots * weights[allowed] / (slots @ weights[allowed])
    return found


class NaiveDesign:
    """AMW with survey weights, exact strata and a caliper. ``pairs[i, j]`` is what i gives j."""

    def __init__(self, frame, columns, k, target, sample_weight=None, exact=None, caliper=None):
        a, y, n = frame["a"].to_numpy(float), frame["y"].to_numpy(float), len(frame)
        w = np.ones(n) if sample_weight is None else frame[sample_weight].to_numpy(float)
        stratum, w = np.zeros(n) if exact is None else frame[exact].to_numpy(), w / w.mean()
        x = np.column_stack([np.ones(n), frame[columns].to_numpy(float)])
        fit = sm.GLM(a, x, sm.families.Binomial(), var_weights=w).fit(tol=1e-14)
        score = (x * fit.params).sum(axis=1)
        spread = np.sqrt(np.average((score - w @ score / n) ** 2, weights=w) * n / (n - 1))
        width = np.inf if caliper is None else caliper * spread

        self.pairs = np.zeros((n, n))
        for i in np.flatnonzero({"ate": a >= 0, "att": a == 1, "atc": a == 0}[target]):
            allowed = (a != a[i]) & (stratum == stratum[i]) & (np.abs(score - score[i]) <= width)
            self.pairs[i] = w[i] * shares(score, score[i], k, w, allowed)
        own = self.pairs.sum(axis=1)
        self.weights = own + self.pairs.sum(axis=0)
        u0, u1 = (sm.WLS(y[a == arm], x[a == arm], w[a == arm]).fit().predict(x) for arm in (0, 1))
        residual = y - np.where(a == 1, u1, u0)
        self.effect = (own @ (u1 - u0) + self.weights @ ((2 * a - 1) * residual)) / own.sum()


def gaussian_process(flat, score, own, y, precision):
    """The averaged fit of y[own] at all rows, and its bias covariance, by dense algebra."""
    ordered = np.sort(score)
    quantiles = ordered[np.linspace(0, len(score) - 1, 20).round().astype(int)]
    knots = np.unique(np.r_[quantiles, np.linspace(ordered[0], ordered[-1], 20)])
    hats = np.column_stack([np.interp(score, knots, unit) for unit in np.eye(len(knots))])
    z, freedom = (knots - score.mean()) / score.std(), own.sum() - flat.shape[1]
    scores, fits, biases = [], [], []
    for length, growth in [(0.5, 0), (1, 0), (2, 0), (4, 0), (8, 0), (2, -0.5), (2, 0.5)]:
        d, size = 5**0.5 * np.abs(z[:, None] - z) / length, np.exp(growth * z.clip(-4, 4))
        kernel = hats @ ((1 + d + d**2 / 3) * np.exp(-d) * np.outer(size, size)) @ hats.T
        for ratio in np.exp(np.arange(-7, 13)):
            prior = ratio * kernel
            total = prior[np.ix_(own, own)] + np.diag(1 / precision)
            inverse = np.linalg.inv(total)
            information = flat[own].T @ inverse @ flat[own]
            to_beta = np.linalg.solve(information, flat[own].T @ inverse)
            to_left = inverse - inverse @ flat[own] @ to_beta
            noise = y[own] @ to_left @ y[own] / freedom
            logs = np.linalg.slogdet(total)[1] + np.linalg.slogdet(information)[1]
            scores.append(-(logs + freedom * np.log(noise)) / 2)
            smoother = flat @ to_beta + prior[:, own] @ to_left
            missed = np.eye(len(score))
            missed[:, own] -= smoother
            fits.append(smoother @ y[own])
            biases.append(noise * missed @ prior @ missed.T)
    weights = np.exp(scores - np.max(scores))
    between = np.cov(np.array(fits).T, aweights=weights, ddof=0)
    return np.average(fits, 0, weights), np.average(biases, 0, weights) + between
