"""The layer above the core: person-level variables, and the integral over each person's deviations."""
