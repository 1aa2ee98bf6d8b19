"""The model `arima`, which forecasts any values. `model.py` gives its equations."""
