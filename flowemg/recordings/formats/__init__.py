"""Which reader opens a file. Content decides; the name only tells when content is wrong."""

from dataclasses import replace
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

from ...base.errors import FlowemgError, warn
from ..limits import check_width
from ..table import Contents, Format, Hints
from ..text.encoding import is_text, unzipped
from ..text.tables import open_text
from .bids import open_with_sidecars
from .binary import open_npy, open_raw
from .c3d import is_c3d, open_c3d
from .delsys import is_discover, is_emgworks, open_discover, open_emgworks
from .edf import is_edf
from .events import events_beside
from .hdf5 import is_hdf5, open_hdf5
from .matlab import is_matlab, open_matlab
from .myo import is_myo, open_myo
from .noraxon import is_noraxon, open_noraxon
from .npz import is_npz, open_npz
from .openbci import is_openbci, open_openbci
from .opensignals import is_opensignals, open_opensignals
from .parquet import open_parquet
from .vicon import is_vicon, open_vicon
from .wav import is_wav, open_wav
from .wfdb import has_header, is_wfdb, open_wfdb
from .xdf import open_xdf
from .xlsx import is_xlsx, open_xlsx

TEXT = Format("text", (".csv", ".tsv", ".txt"), is_text, open_text)

# The first that recognises a file opens it, so plain text comes last.
FORMATS = (
    Format("EDF or BDF", (".edf", ".bdf"), is_edf, open_with_sidecars),
    Format("NPY", (".npy",), lambda start: start.startswith(b"\x93NUMPY"), open_npy),
    Format("XDF", (".xdf",), lambda start: start.startswith(b"XDF:"), open_xdf),
    Format("NPZ", (".npz",), is_npz, open_npz),
    Format("MATLAB", (".mat",), is_matlab, open_matlab),
    Format("HDF5", (".h5", ".hdf5"), is_hdf5, open_hdf5),
    Format("WAV", (".wav",), is_wav, open_wav),
    Format("WFDB", (".hea",), is_wfdb, open_wfdb),
    Format("C3D", (".c3d",), is_c3d, open_c3d),
    Format("Parquet", (".parquet",), lambda start: start.startswith(b"PAR1"), open_parquet),
    Format("Excel", (".xlsx", ".xlsm"), is_xlsx, open_xlsx),
    Format("Delsys EMGworks", (), is_emgworks, open_emgworks),
    Format("Trigno Discover", (), is_discover, open_discover),
    Format("Noraxon", (), is_noraxon, open_noraxon),
    Format("Vicon Nexus", (), is_vicon, open_vicon),
    Format("OpenBCI", (), is_openbci, open_openbci),
    Format("OpenSignals", (), is_opensignals, open_opensignals),
    Format("Myo", (), is_myo, open_myo),
    TEXT,
)


@cache
def plugged_in() -> tuple[Format, ...]:
    """The formats of other packages. A broken one must not keep other files from opening."""
    formats = []
    for entry in entry_points(group="flowemg.formats"):
        try:
            form = entry.load()
            if not isinstance(form, Format):
                raise TypeError(f"{entry.value} is no flowemg.recordings.Format")
            formats.append(form)
        except Exception as error:
            warn(f'The format plug-in "{entry.name}" is left out: {error}. Mend or remove it.')
    return tuple(formats)


def open_contents(path: Path, hints: Hints) -> Contents:
    if path.is_dir():
        raise FlowemgError("this is a folder, and no recorded run. Give one of the files in it.")
    if path.exists() and not path.is_file():
        raise FlowemgError("this is not a plain file. Save the recording to one first.")
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise FlowemgError("the file is empty. Give another.")
    if not hints.dtype and has_header(path):
        return open_wfdb(path, hints)
    if is_text(start):
        start = unzipped(start)
    formats = (*plugged_in(), *FORMATS)
    found = next((form for form in formats if form.recognises(start)), None)
    named = next((form for form in formats if path.suffix.lower() in form.suffixes), None)
    # Samples that stay within the printable characters look like text, but for the line ends.
    if found is TEXT and hints.dtype and not named and b"\n" not in start:
        found = None
    if found:
        contents = found.open(path, hints)
        check_width(max((len(table.columns) for table in contents.tables), default=0))
        return replace(contents, events={**contents.events, **events_beside(path)})
    if named and not (hints.dtype and named is TEXT):
        raise FlowemgError(
            f"it is named like a {named.name} file, but is not one. Check that it is whole; "
            "if it holds raw samples, name it .bin and give --dtype and --channels."
        )
    return open_raw(path, hints)
