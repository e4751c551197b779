"""Nodes that steady a model's output, bound or withhold it, or turn it into a speed."""

from .control import DeadBand, Ramp, Speed
from .floor import Floor
from .probabilities import Reject, Smooth
from .vote import Vote

__all__ = ["DeadBand", "Floor", "Ramp", "Reject", "Smooth", "Speed", "Vote"]
