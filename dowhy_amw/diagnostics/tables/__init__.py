"""The numbers of one analysis, as frames."""
