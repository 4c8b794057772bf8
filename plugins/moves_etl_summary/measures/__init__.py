"""What a summary can measure: pollutants, CO2e, energy, fuel and activity, and their ratios."""
