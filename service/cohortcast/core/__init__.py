"""What every layer shares: tables, quantities, ages, inputs, fits, paths, warnings and refusals."""
