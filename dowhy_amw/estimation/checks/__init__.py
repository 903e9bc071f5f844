"""The reasons to doubt an analysis, in words.

In: a fit. Out: its warnings. `fit.about_fit` lists them all.
"""
