"""Regressions on arrays.

In: columns, weights and a response. Out: predictions, and the linear maps behind them.
"""
