"""DC resistivity with one solve per electrode."""

from .layers import LayeredDCSimulation
from .simulation import DCSimulation2D, DCSimulation3D

__all__ = ["DCSimulation2D", "DCSimulation3D", "LayeredDCSimulation"]
