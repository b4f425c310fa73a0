"""Field data sets that are inverted together: repeated surveys, and lines of soundings."""
