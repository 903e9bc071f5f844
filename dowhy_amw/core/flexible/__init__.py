"""Models that tune themselves: a stack of four parts, fitted on one set of folds.

In: covariates, a response and the folds. Out: each row's prediction from the folds that lack it.
"""
