"""Holds the numerics that several families of models share. They work on plain arrays."""
