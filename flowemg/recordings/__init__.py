"""Reading recordings, and writing what a graph gives.

| module | job |
|---|---|
| recording | `read`: where to start |
| formats/, text/ | a file's bytes to the plain columns of `table` |
| meaning/ | those columns to streams: their roles, rate and times |
| recorder, journal, manifest, recorded_run | the folder of a recorded run, written and read |
| output, conversion, edf_output | CSV, Parquet, EDF and BDF files, written |
| names, limits, damage | what all the readers share |
"""

from .table import Column, Contents, Format, Hints, Table

__all__ = ["Column", "Contents", "Format", "Hints", "Table"]
"""What another package needs to add a format."""
