"""Backtests: plan one, compute its cells, and score them. No model has code here."""
