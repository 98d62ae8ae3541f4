"""Unconstrained coordinates, BFGS in them, and the observed information."""
