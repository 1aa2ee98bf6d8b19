"""Revenue sharing: overrides, each place's published figures, and the split of a pool."""
