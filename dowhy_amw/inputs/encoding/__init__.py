"""From columns and formulas to a model's matrix."""
