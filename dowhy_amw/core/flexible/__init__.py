"""Models that tune themselves: a `stack` of four parts, fitted on one set of folds.

See "The flexible models" in docs/method.md. They work in single precision, with a row for each
covariate, and are reached through `dowhy_amw.core.models.flexible` alone.
"""
