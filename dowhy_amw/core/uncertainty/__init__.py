"""Standard errors and intervals. Whatever their source, they come as `estimates.Estimates`."""
