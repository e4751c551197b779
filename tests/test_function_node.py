from collections.abc import Sequence

import numpy as np
import pytest

from flowemg import FlowemgError, Graph, node
from flowemg.nodes import Input, Window
from flowemg.testing import check_node

SAMPLES = np.random.default_rng(0).normal(size=(40, 3))


@node
def amplify(rows, factor: float = 2.0):
    rows *= factor
    return rows


@node(takes="windows")
def spread(windows, *, ends: Sequence[float] = (0.1, 0.9)):
    low, high = np.quantile(windows, ends, axis=1)
    return high - low


@node
def above(rows, *, level: float):
    """>>> Input() >> above(level=2.0)"""
    return rows.max(axis=1) > level


def pushed(*branches):
    return Graph(*branches).runner(1000, 3).push(SAMPLES)


@pytest.mark.parametrize("kind", [amplify, spread, above])
def test_conformance(kind):
    check_node(kind)


def test_values_and_that_a_function_cannot_alter_what_others_read():
    emg = Input()
    found = pushed(emg >> amplify(3), emg >> above(level=1), emg >> Window(10, hop=10) >> spread())
    np.testing.assert_array_equal(found["amplify"].data, 3 * SAMPLES)
    np.testing.assert_array_equal(found["above"].data[:, 0], (SAMPLES > 1).any(axis=1))
    low, high = np.quantile(SAMPLES.reshape(4, 10, 3), [0.1, 0.9], axis=1)
    np.testing.assert_allclose(found["spread"].data, high - low)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rows: rows - rows.mean(axis=0), "depends on other rows"),
        (lambda rows: rows[::2], "a row for each"),
        (lambda rows: None, "real numbers"),
        (lambda rows: 1 / 0, "ZeroDivisionError"),
        (lambda rows, gain=1: rows, "gain: float"),
        (lambda rows, name: rows, "Rename the parameter"),
        (lambda: 1, "first parameter"),
    ],
)
def test_mistakes(function, message):
    with pytest.raises(FlowemgError, match=message):
        pushed(Input() >> node(function)(name="mine"))


def test_parameters_are_checked():
    with pytest.raises(FlowemgError, match="must be a number"):
        amplify("loud")
