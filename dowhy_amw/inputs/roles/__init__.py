"""The columns that have a role: treatment, outcome, event, weights, clusters and groups."""
