"""One analysis: the fit, its inference and its checks."""
