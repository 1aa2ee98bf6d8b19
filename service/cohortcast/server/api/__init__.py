"""Translates HTTP into calls of the workflows, and does nothing else.

A route's function name, `summary` and docstring are published in the contract, and so is the text below a parameter.
Where a route has no docstring, its `summary` says what it does.
"""
