"""The model `household_positions`, which forecasts how people live. `model.py` gives its equations."""
