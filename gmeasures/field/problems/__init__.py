"""From the data of a field file to a mesh, a simulation and a starting model."""
