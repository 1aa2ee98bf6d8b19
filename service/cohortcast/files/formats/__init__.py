"""Decode the bytes of each kind of file into a grid of text cells."""
