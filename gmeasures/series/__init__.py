"""Several data sets whose models are tied: surveys in time, or soundings along a line."""
