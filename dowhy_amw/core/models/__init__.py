"""What predicts the treatment and the outcome. A new kind of model goes here.

In: a sample and its covariates. Out: each row's score, and its outcome under each arm.
"""
