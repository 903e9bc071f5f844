"""One regression for both arms: a generous baseline, and an effect that is shrunk to a constant.

Each file is one step from arrays to a frozen record, and `regression.fit_joint` runs them in turn:
the `noise`, the `basis`, the normal `equations`, the `priors` and the `posterior`. The symbols are
those of "The joint model" in docs/method.md.
"""
