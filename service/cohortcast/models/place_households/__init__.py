"""Households for every place: what `headship` and `household_positions` share when their population is a run by place.

`areas` says whose rates each place takes, `reading` lines the run's people up with the rates, and `tables` multiplies
the two, a place at a time.
"""
