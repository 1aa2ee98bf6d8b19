"""Fits and predicts ARIMA models: by exact likelihood for many series at once, or by conditional least squares."""
