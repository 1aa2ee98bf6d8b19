"""Work out what the columns and cells of a grid mean: names, roles, numbers and totals."""
