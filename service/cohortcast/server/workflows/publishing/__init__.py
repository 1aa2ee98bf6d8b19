"""Publish a run, read its editions, look a place up, and split money by it."""
