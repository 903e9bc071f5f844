"""Resolving the options into the models of a `Plan`. No later stage chooses a method."""
