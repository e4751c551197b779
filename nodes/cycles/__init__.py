"""Cyclic movements: finding cycles, choosing channels by them, and classifying them."""

from .detector import CycleDetector
from .hmm import Hmm
from .once_per_cycle import OncePerCycle
from .repeatability import RepeatableChannels

__all__ = ["CycleDetector", "Hmm", "OncePerCycle", "RepeatableChannels"]
