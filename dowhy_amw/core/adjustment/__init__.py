"""Corrections to an outcome model, mostly along the score.

In: an arm's residuals. Out: what to add to its predictions, and how uncertain that is.
"""
