"""Turns a split into the training and test trials of each fold."""

import re
from dataclasses import dataclass, replace
from typing import Any

from ..base.errors import FlowemgError, listed, warn
from ..datasets.dataset import Dataset, Split, Where, as_texts

RANDOM_WINDOWS = "random-windows"
WITHIN_PERSON = ("repetition", "trial", "cycle", "block", "session")
"""The usual fields that tell one person's trials apart, from the finest."""
NOT_PERSON = (
    *WITHIN_PERSON,
    *("rep", "take", "run", "fold", "set", "part", "day", "visit", "week"),
    *("level", "load", "force", "speed", "position", "posture", "condition", "label", "class"),
)
PERSON = ("subject", "participant", "person", "patient", "user", "sub", "subj")


@dataclass(frozen=True)
class Fold:
    group: str
    """The value of the split's `per`, if it has one."""
    train: Dataset
    test: Dataset
    halved: bool = False
    """Whether `train` and `test` are the same trials, whose windows are dealt out at random."""


def _word(field: str) -> str:
    return re.sub("[ _-]?id$", "", field.casefold())


def is_named_for_people(field: str) -> bool:
    return _word(field) in PERSON


def person_field(dataset: Dataset, split: Split | None = None) -> str:
    """The field that tells people apart: one that is named so, or else what the split goes by."""
    split = split or dataset.split
    used = [
        n for n in (split.per, split.leave_out, *split.test, *split.train) if n in dataset.fields
    ]
    named = sorted(
        filter(is_named_for_people, dataset.fields), key=lambda n: PERSON.index(_word(n))
    )
    candidates = [
        *(name for name in named if name == "subject" or name in used),
        *named,
        *(name for name in used if name and _word(name) not in NOT_PERSON),
    ]
    return candidates[0] if candidates else ""


def _usual_fields(dataset: Dataset) -> list[str]:
    return [name for name in (*WITHIN_PERSON, person_field(dataset)) if name in dataset.fields]


def settled(dataset: Dataset, split: Split | None) -> Split:
    """The split to use: as asked for, else the dataset's, else a usual one, which is said."""
    split = split or dataset.split
    if split.leave_out and (split.train or split.test):
        raise FlowemgError("give either a field to leave out in turn, or train and test; not both.")
    if not (split.leave_out or split.train or split.test):
        split = replace(dataset.split, per=split.per or dataset.split.per)
    if split.leave_out or split.train or split.test:
        return split
    varied = [f for f in _usual_fields(dataset) if f != split.per and len(dataset.values(f)) > 1]
    if not varied:
        raise FlowemgError(
            f"{dataset.origin or 'the dataset'}: it states no split. Pass --split FIELD, or "
            f"--train FIELD=V --test FIELD=V. Its fields are: {listed(dataset.fields)}."
        )
    person = person_field(dataset)
    split = Split(split.per or (person if person in varied[1:] else None), varied[0])
    warn(f"No split was given, so this one is used: {described(split)}.")
    return split


def described(split: Split) -> str:
    def trials(wanted: Where) -> str:
        picks = (f"{field} {listed(as_texts(values))}" for field, values in wanted.items())
        return " and ".join(picks) or "the rest"

    models = f"a model per {split.per}" if split.per else "one model"
    if split.leave_out == RANDOM_WINDOWS:
        return f"{models}, trained on a random half of the windows and tested on the other"
    if split.leave_out:
        return f"{models}, leaving out each {split.leave_out} in turn"
    return f"{models}, trained on {trials(split.train)}, tested on {trials(split.test)}"


def as_dict(split: Split) -> dict[str, Any]:
    """For JSON, with the keys of a dataset file's [split]."""
    return {key: value for key, value in vars(split).items() if value}


def folds(dataset: Dataset, split: Split) -> list[Fold]:
    dataset = replace(dataset, split=split)  # so that each part still knows its people
    fixed = None if split.leave_out else _train_and_test(dataset, split)
    made = []
    for group in dataset.values(split.per) if split.per else [""]:
        part = dataset.where(**{split.per: group}) if split.per else dataset
        if split.leave_out == RANDOM_WINDOWS:
            warn(
                "A random split puts overlapping windows in both training and test, so its scores "
                "are too good. Report a split by repetition, trial or block."
            )
            made.append(Fold(group, part, part, halved=True))
            continue
        if fixed:
            pairs = [(_within(fixed[0], part), _within(fixed[1], part))]
        else:
            field = str(split.leave_out)
            tests = [part.where(**{field: value}) for value in part.values(field)]
            pairs = [(_without(part, test), test) for test in tests]
        made += [Fold(group, train, test) for train, test in pairs if train.trials and test.trials]
    if not made:
        raise FlowemgError(
            f"{dataset.origin or 'the dataset'}: nothing is left to train or to test on with "
            f"{described(split)}. Split by a field that has several values for each model."
        )
    if split.per:
        _note_left_out(dataset, split.per, made)
    return made


def _note_left_out(dataset: Dataset, per: str, made: list[Fold]) -> None:
    if missing := set(dataset.values(per)) - {fold.group for fold in made}:
        warn(f"Left out, for want of training or test trials: {per} {listed(sorted(missing))}.")
    if lacking := [trial.origin for trial in dataset.trials if per not in trial.fields]:
        warn(f"Left out, as they have no {per}: {listed(lacking, 3)}.")


def validation(training: Dataset) -> Fold:
    """Holds out about a third of the training trials, to choose among variants on."""
    for field in _usual_fields(training):
        values = training.values(field)
        if len(values) > 1:
            check = training.where(**{field: values[-max(len(values) // 3, 1) :]})
            return Fold("", _without(training, check), check)
    return validation(training.blocks(3))


def _train_and_test(dataset: Dataset, split: Split) -> tuple[Dataset, Dataset]:
    def pick(wanted: Where, other: Where) -> Dataset:
        return dataset.where(**wanted) if wanted else _without(dataset, dataset.where(**other))

    train, test = pick(split.train, split.test), pick(split.test, split.train)
    if shared := _within(train, test).trials:
        raise FlowemgError(
            f"{len(shared)} trials, such as {shared[0].origin}, would be both trained and tested "
            "on. Give train and test different values of one field."
        )
    return train, test


def _within(dataset: Dataset, other: Dataset) -> Dataset:
    trials = set(other.trials)
    return replace(dataset, trials=[trial for trial in dataset.trials if trial in trials])


def _without(dataset: Dataset, other: Dataset) -> Dataset:
    trials = set(other.trials)
    return replace(dataset, trials=[trial for trial in dataset.trials if trial not in trials])
