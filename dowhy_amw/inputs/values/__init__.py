"""Single columns: their numbers, labels and gaps, from any kind of frame."""
