"""Choosing K.

In: a fitted sample and its models. Out: each candidate's estimated error.
"""
