"""flowemg devices"""

from typing import Annotated, Any

from typer import Option

from ..base.errors import FlowemgError
from . import options
from .terminal import print_json, print_table


def devices(
    kinds: Annotated[
        str | None, Option("--kind", metavar="A,B", help="Look only for these, as lsl,serial.")
    ] = None,
    duration: Annotated[str, Option(metavar="T", help="How long to look.")] = "2s",
    as_json: options.Json = False,
) -> None:
    """List LSL streams, serial ports and Bluetooth devices, each with its --source text."""
    from concurrent.futures import ThreadPoolExecutor

    from ..base.files import only_keys
    from ..runtime.devices import Device
    from ..runtime.sources import source_kinds

    known = {name: kind for name, kind in source_kinds().items() if issubclass(kind, Device)}
    wanted = options.split_list(kinds) if kinds else list(known)
    only_keys(dict.fromkeys(wanted), known, "kind of device")
    time = options.time_of("--duration", duration)
    found: list[dict[str, Any]] = []
    problems: dict[str, str] = {}
    with ThreadPoolExecutor(len(known)) as pool:
        searches = {name: pool.submit(known[name].discover, time) for name in wanted}
    for name, search in searches.items():
        try:
            found += [{"source": s, "kind": name, "what": w} for s, w in search.result().items()]
        except FlowemgError as error:
            problems[name] = str(error)
    if as_json:
        return print_json({"devices": found, "problems": problems})
    if found:
        print_table(["--source", "what"], ([each["source"], each["what"]] for each in found))
    else:
        print("No device was found. To try flowemg without one, run flowemg simulate.")
    for problem in dict.fromkeys(problems.values()):  # kinds that share a library share its error
        print(f"\n{', '.join(name for name in problems if problems[name] == problem)}: {problem}")
