"""Holds the numerics of `municipal_pooled`. Its module, `municipal.pooled`, lists the equations.

Everything is in logs, with a row for each place. Column t of a matrix of growth is the change into step t + 1, so a
forecast from the origin t knows the columns before t, and is tested on those from t on.
"""
