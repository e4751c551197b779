"""The options of the commands that read a dataset, and of those that also split it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from . import options
from .groups import grouping

if TYPE_CHECKING:
    from ..datasets.dataset import Dataset, Split

Picks = list[str] | None
PICK = "FIELD=V,V"


@dataclass
class Data:
    dataset: Annotated[Path, Argument(metavar="DATASET", help="A dataset file, or a recording.")]
    root: Annotated[
        Path | None, Option(metavar="DIR", help="The folder that the pattern starts from.")
    ] = None
    where: Annotated[Picks, Option(metavar=PICK, help="Use only trials with these values.")] = None
    rate: options.Rate = None

    def open(self, *outputs: Path | None) -> "Dataset":
        """Also refuses `outputs` that would replace any of its files, in use or not."""
        from ..datasets.dataset_file import load_dataset

        whole = load_dataset(self.dataset, self.root, self.rate)
        for output in outputs:
            options.protect(output, self.dataset, *(trial.origin for trial in whole.trials))
        return whole.where(**_picked(self.where, "--where"))


@dataclass
class SplitData(Data):
    per: Annotated[
        str | None, Option(metavar="FIELD", help="Train a model for each of its values.")
    ] = None
    leave_out: Annotated[
        str | None, Option("--split", metavar="FIELD", help="Leave out each of its values in turn.")
    ] = None
    train: Annotated[Picks, Option(metavar=PICK, help="Train on these trials.")] = None
    test: Annotated[Picks, Option(metavar=PICK, help="Test on these trials.")] = None
    blocks: Annotated[
        int | None, Option(metavar="N", help="Cut each recording into N trials: the field block.")
    ] = None
    cycles: Annotated[
        str | None,
        Option(metavar="MARKERS", help="Cut each recording at these markers: the field cycle."),
    ] = None

    def open_split(self, *outputs: Path | None) -> tuple["Dataset", "Split"]:
        from ..datasets.dataset import Split

        train = _picked(self.train, "--train")
        test = _picked(self.test, "--test")
        data = self.open(*outputs)
        if self.cycles:
            data = data.cycles(self.cycles)
        if self.blocks is not None:
            data = data.blocks(self.blocks)
        if (self.blocks or self.cycles) and not (self.leave_out or train or test):
            return data, Split(self.per or data.split.per, "cycle" if self.cycles else "block")
        return data, Split(self.per, self.leave_out, train, test)


reads_dataset = grouping("data", Data)
splits_dataset = grouping("data", SplitData)


def _picked(texts: Picks, option: str) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for text in texts or ():
        field, values = options.assignment(text, option, "FIELD=VALUE,VALUE")
        wanted.setdefault(field, []).extend(options.split_list(values))
    return wanted
