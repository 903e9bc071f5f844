"""AMW beside its rivals, on the same data, models and estimand."""
