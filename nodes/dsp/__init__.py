"""Signal processing: filters, channel handling, rates and windows."""

from .channels import Rereference, Select
from .denoise import Denoise
from .filters import Bandpass, Envelope, Highpass, Lowpass
from .grid import GridFilter
from .joins import Align, Concatenate, Labels
from .moving_average import MovingAverage
from .moving_butterworth import MovingButterworth
from .multiscale import MultiscaleEnvelope
from .notch import Notch
from .onset import Onset
from .pointwise import Gain, Rectify
from .quality import Quality
from .resample import Decimate, Resample
from .scaling import Normalize, PercentMvc
from .window import Window

__all__ = [
    "Align",
    "Bandpass",
    "Concatenate",
    "Decimate",
    "Denoise",
    "Envelope",
    "Gain",
    "GridFilter",
    "Highpass",
    "Labels",
    "Lowpass",
    "MovingAverage",
    "MovingButterworth",
    "MultiscaleEnvelope",
    "Normalize",
    "Notch",
    "Onset",
    "PercentMvc",
    "Quality",
    "Rectify",
    "Rereference",
    "Resample",
    "Select",
    "Window",
]
