"""Read a file into a tidy table, and write a tidy table as a download.

`reading.read_upload` runs the steps in order. `formats` decodes the bytes into a grid of text, `layout` gives the grid
one row for each key and year, and `meaning` works out what its columns and cells stand for.
"""
