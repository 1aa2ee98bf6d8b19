"""The models of fertility by age: `pca_var` and `fertility_curve`."""
