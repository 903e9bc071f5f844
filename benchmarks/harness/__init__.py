"""What the studies share: running and scoring them, and the other libraries' estimators."""
