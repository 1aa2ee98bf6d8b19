"""Rearrange a grid so that it has one row for each key and year."""
