"""The model `births_arima`, which forecasts births from their own past. `model.py` gives its equations."""
