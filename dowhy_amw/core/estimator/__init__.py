"""The estimator, built from the folders below it: a `plan`, run on a sample, gives `matched`."""
