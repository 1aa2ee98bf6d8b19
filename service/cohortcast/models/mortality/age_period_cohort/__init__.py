"""The model `age_period_cohort`: death rates as effects of age, of year and of year of birth."""
