"""Growth of places from weights that they all share, and the spread of its past errors.

Everything is in logs, with a row for each place. Column t of a growth matrix is the change into step t + 1.
"""
