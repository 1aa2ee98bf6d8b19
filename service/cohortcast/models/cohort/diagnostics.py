"""The diagnostics of a projection: what its first step's Leslie matrix implies (Saboia 1977, section 2)."""

import numpy as np

from cohortcast.core.tidy import Table, Tables
from cohortcast.models.cohort.leslie import leading_eigenvalues
from cohortcast.stats.arrays import Floats

EIGENVALUES_SHOWN = 5  # Chosen: the real one, and the two slowest cycles
SMALLEST_IMAGINARY_PART = 1e-9  # Chosen: anything less is rounding error


def leslie_tables(matrix: Floats, width: int) -> Tables:
    """Make the tables `leslie` and `eigenvalues`."""
    values = leading_eigenvalues(matrix, EIGENVALUES_SHOWN)
    growth_per_step = values[0].real
    intrinsic_growth_rate = np.nan
    if growth_per_step > 0:
        intrinsic_growth_rate = np.log(growth_per_step) / width

    cycles = values[values.imag > SMALLEST_IMAGINARY_PART]
    generation_length = np.nan
    if len(cycles):
        generation_length = 2 * np.pi * width / np.angle(cycles)[0]  # Saboia, eq. 2.8

    reaching_each_group = np.append(1, np.diag(matrix, k=-1).cumprod())
    summary = {
        "eigenvalue": [growth_per_step],
        "intrinsic_growth_rate": [intrinsic_growth_rate],
        "generation_length": [generation_length],
        "net_reproduction_rate": [matrix[0] @ reaching_each_group],
    }
    ranked = {
        "rank": np.arange(1, len(values) + 1),
        "real": values.real,
        "imaginary": values.imag,
        "modulus": np.abs(values),
    }
    return {"leslie": Table.of(summary), "eigenvalues": Table.of(ranked)}
