"""Effects that vary: by group, by row, and as a function of modifiers."""
