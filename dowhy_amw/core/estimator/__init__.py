"""The estimator, put together from the folders before it.

In: a sample and its models. Out: each row's term, whose sums are the effects.
"""
