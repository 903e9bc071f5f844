"""Measures of how wrong an estimate may be. A new check goes here.

In: a fitted sample. Out: numbers, which `dowhy_amw.estimation.checks` turns into warnings.
"""
