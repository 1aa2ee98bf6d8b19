"""Translates HTTP, and nothing else."""
