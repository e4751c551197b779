import argparse
import sys
import tempfile
from pathlib import Path

from .. import soak
from ..lab import keep_lsl_local
from .live import live
from .replay import replay

parser = argparse.ArgumentParser(
    description=soak.__doc__, formatter_class=argparse.RawTextHelpFormatter
)
benches = parser.add_subparsers(required=True)
for bench, option, default in (live, "--minutes", 20), (replay, "--hours", 24):
    command = benches.add_parser(bench.__name__)
    command.add_argument(option, dest="length", type=float, default=default)
    command.set_defaults(bench=bench)
args = parser.parse_args()

keep_lsl_local()
with tempfile.TemporaryDirectory() as scratch:
    rows = list(args.bench(Path(scratch), args.length))
print("| What | Measured | Must be | |\n|---|---|---|---|")
for what, measured, wanted, held in rows:
    print(f"| {what} | {measured} | {wanted} | {'held' if held else 'FAILED'} |")
sys.exit(not all(held for *_, held in rows))
