"""Standard errors and intervals.

In: a fitted sample, or bootstrap draws. Out: the law of an estimate.
"""
