import argparse
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from .. import faults
from ..lab import keep_lsl_local
from .campaign import FAULTS
from .checks import BrokenError
from .rig import Rig


def outcome(fault, rig, args):
    """What came of all tries of a fault, and whether it held in each."""
    failures, figures = [], defaultdict(list)
    for seed in range(args.seed, args.seed + args.rounds):
        for case in fault.cases:
            try:
                for name, value in (rig.attempt(fault.meet, case, seed) or {}).items():
                    figures[name].append(value)
            except BrokenError as error:
                print(f"{fault.name}, {case}, --seed {seed}: {error}", file=sys.stderr)
                failures.append(f"{case}: {str(error).splitlines()[0]}")
    if failures:
        return f"FAILED in {len(failures)} ({failures[0]})", False
    spans = {name: sorted({round(min(v)), round(max(v))}) for name, v in figures.items()}
    shown = [name.format("–".join(map(str, span))) for name, span in spans.items()]
    return "; ".join(["held", *shown]), True


parser = argparse.ArgumentParser(
    description=faults.__doc__, formatter_class=argparse.RawTextHelpFormatter
)
parser.add_argument("words", nargs="*", metavar="WORD", default=[""])
parser.add_argument("--seed", type=int, default=0, help="the first round's; the others count on")
parser.add_argument("--rounds", type=int, default=3)
args = parser.parse_args()
chosen = [fault for fault in FAULTS if any(word in fault.name for word in args.words)]
if not chosen or args.rounds < 1:
    parser.error("that leaves nothing to try")

keep_lsl_local()
passed = True
with tempfile.TemporaryDirectory() as scratch:
    rig = Rig(Path(scratch), timed=True)
    print("| Fault | Tries | What must hold | Outcome |\n|---|---|---|---|")
    for fault in chosen:
        text, held = outcome(fault, rig, args)
        passed &= held
        tries = args.rounds * len(fault.cases)
        print(f"| {fault.name} | {tries} | {fault.promise} | {text} |", flush=True)
sys.exit(not passed)
