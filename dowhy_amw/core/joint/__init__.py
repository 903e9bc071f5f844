"""One regression for both arms: a generous baseline, and an effect that is shrunk to a constant.

In: the score, and an outcome model's held-out predictions. Out: each row's outcome under each
arm, and the errors of any total of those. See "The joint model" in docs/method.md.
"""
