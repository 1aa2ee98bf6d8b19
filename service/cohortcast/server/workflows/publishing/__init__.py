"""Publishes a run, reads its editions, looks a place up, and splits money by it.

These workflows only load, call and store. The figures come from `cohortcast.revenue`.
"""
