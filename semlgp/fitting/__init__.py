"""A model, data and options to the record of a fit."""
