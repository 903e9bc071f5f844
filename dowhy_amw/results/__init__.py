"""What the entry points return.

In: an analysis. Out: the public objects, whose methods call the diagnostics.
"""
