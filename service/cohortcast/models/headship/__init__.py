"""The model `headship`, which forecasts proportions and counts households. `model.py` gives its equations."""
