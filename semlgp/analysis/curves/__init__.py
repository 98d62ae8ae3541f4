"""Curves of persons and of the population."""
