"""Ensembles of models that fit the data, from which intervals are read."""
