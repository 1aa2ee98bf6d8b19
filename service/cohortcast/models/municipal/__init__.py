"""Models for places: two that project their populations, and one that estimates them from symptoms.

pooled, pooling/                       `municipal_pooled`
ar2, ar2_estimation                    `municipal_ar2`
places                                 what those two share, from the checks to the tables
history, jumps, restatement            how they read the past
projection, future_boundaries, sums    how they lay out the future
boundaries, control                    their two further inputs
censal_ratio, censal_*                 `censal_ratio`
"""
