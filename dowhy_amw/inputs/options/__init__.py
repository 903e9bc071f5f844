"""The options, and the checks of single arguments and of a user's models."""
