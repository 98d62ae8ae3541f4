"""Stochastic EM, and its simulated log-likelihood."""
