"""The record of a fit, and what is read off it."""
