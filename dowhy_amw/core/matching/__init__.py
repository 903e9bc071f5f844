"""Who is matched to whom.

In: a sample and its scores. Out: the rows that are kept, and their match weights at any K.
"""
