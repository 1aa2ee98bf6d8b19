"""The model `fertility`."""
