"""The model `mortality`, whose declines converge on a long-term one."""
