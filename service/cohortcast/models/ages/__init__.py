"""What the models by age share: reading rates, repairing their cells, and the people of the forecast years."""
