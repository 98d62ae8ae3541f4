"""New data from a model or a fit."""
