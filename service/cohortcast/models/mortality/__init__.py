"""The models of death rates and of proportions by age: `lee_carter` and `brass`."""
