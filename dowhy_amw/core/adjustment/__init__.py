"""Corrections to an outcome model, mostly along the score. `adjustment` has their interface."""
