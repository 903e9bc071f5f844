"""Measures of how wrong an estimate may be, on arrays. `dowhy_amw.checks` judges them."""
