"""Bytes to a tidy table, and a tidy table to a download."""
