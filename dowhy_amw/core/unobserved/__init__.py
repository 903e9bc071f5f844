"""Outcomes that some rows lack. `completion` has the interface of the ways to fill them in."""
