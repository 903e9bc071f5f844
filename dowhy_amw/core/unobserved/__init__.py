"""Outcomes that some rows lack. A new kind of outcome goes here.

In: a sample, and what is known of each row. Out: a completed outcome with the same mean.
"""
