import numpy as np

from cohortcast.files.columns import Column, combination_numbers


def test_rows_are_told_apart_among_more_combinations_than_64_bits_hold():
    first = Column.of("ab", np.array([0, 1, 0, 0]))
    others = [Column.of("ab", np.array([0, 0, 1, 0]))] * 70
    assert combination_numbers([first, *others], rows=4).tolist() == [0, 1, 2, 0]
