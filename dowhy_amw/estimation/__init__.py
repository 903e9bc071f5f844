"""Running a plan. A `Fit` is an estimate, an `Analysis` adds inference, and `Findings` pool."""
