"""Holds `municipal_cohort`, whose module `model` lists the equations.

An array of cells is (place, sex, age), and a history or a forecast has the year after those. A period is the years in
which a cohort is followed: one, five or ten. The area is the sum of the places.
"""
