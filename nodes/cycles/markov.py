"""The arithmetic of discrete hidden Markov models, scaled so that nothing underflows.

Symbols are indices into the columns of the emissions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowemg import Array, kernel

CONVERGED = 1e-5
"""The gain in log-likelihood for each symbol under which training stops."""


class Model(NamedTuple):
    initial: Array
    """π, (state,)."""
    transitions: Array
    """A, (from, to)."""
    emissions: Array
    """B, (state, symbol)."""


def left_to_right(states: int, symbols: int) -> Model:
    """Start values: all is uniform, but no state leads back to an earlier one."""
    onward = np.triu(np.ones((states, states)))
    return Model(np.full(states, 1 / states), _shares(onward), _shares(np.ones((states, symbols))))


def baum_welch(model: Model, sequences: Sequence[Array], rounds: int, floor: float) -> Model:
    """Re-estimate a model. After each round, emissions are raised to `floor` and scaled to 1."""
    symbols = np.concatenate(sequences)
    ends = np.cumsum([len(each) for each in sequences])
    before = -np.inf
    for _ in range(rounds):
        counts = Model(*map(np.zeros_like, model))
        likelihood = _expect(*model, symbols, ends, *counts)
        if abs(likelihood - before) < CONVERGED * len(symbols):
            break
        # A state that was never visited, or never left, keeps what it had.
        initial, transitions, emissions = (
            _shares(np.where(new.sum(axis=-1, keepdims=True) > 1e-200, new, old))
            for new, old in zip(counts, model, strict=True)
        )
        model = Model(initial, transitions, _shares(emissions.clip(floor)))
        before = likelihood
    return model


def _shares(counts: Array) -> Array:
    return np.asarray(counts / counts.sum(axis=-1, keepdims=True))


@kernel()
def _observe(belief: Array, transitions: Array, emissions: Array, symbol: int, now: Array) -> float:
    """One step of the forward pass. Returns the symbol's probability, given those before it.

    `belief` holds each state's probability before the symbol, and is moved on to the next step;
    `now` gets it given the symbol. A symbol of -1 is a missing one.
    """
    total = 0.0
    for state in range(len(belief)):
        now[state] = belief[state] * (emissions[state, symbol] if symbol >= 0 else 1.0)
        total += now[state]
        belief[state] = 0.0
    for state in range(len(belief)):
        now[state] /= total
        for to in range(len(belief)):
            belief[to] += now[state] * transitions[state, to]
    return total


@kernel()
def _expect(
    initial: Array,
    transitions: Array,
    emissions: Array,
    symbols: Array,
    ends: Array,
    began: Array,
    moved: Array,
    emitted: Array,
) -> float:
    """Add the expected counts to the last three arrays, and return the log-likelihood."""
    states = len(initial)
    first = 0
    likelihood = 0.0
    alpha = np.empty((len(symbols), states))
    scale = np.empty(len(symbols))
    beta = np.zeros((len(symbols), states))
    for end in ends:
        belief = initial.copy()
        for t in range(first, end):
            scale[t] = _observe(belief, transitions, emissions, symbols[t], alpha[t])
            likelihood += np.log(scale[t])
        for t in range(end - 1, first - 1, -1):
            for state in range(states):
                if t == end - 1:
                    beta[t, state] = 1.0
                elif alpha[t, state] > 1e-290:  # else its beta could overflow, to no purpose
                    for to in range(states):
                        seen = emissions[to, symbols[t + 1]] if symbols[t + 1] >= 0 else 1.0
                        path = transitions[state, to] * seen * beta[t + 1, to] / scale[t + 1]
                        beta[t, state] += path
                        moved[state, to] += alpha[t, state] * path
                if symbols[t] >= 0:
                    emitted[state, symbols[t]] += alpha[t, state] * beta[t, state]
                if t == first:
                    began[state] += alpha[t, state] * beta[t, state]
        first = end
    return likelihood


@kernel()
def follow_cycles(
    initial: Array,
    transitions: Array,
    emissions: Array,
    symbols: Array,
    times: Array,
    starts: Array,
    latest_entry: float,
    cycle: Array,
    beliefs: Array,
    totals: Array,
    scores: Array,
    best: Array,
) -> None:
    """For each row and each of a stack of models, the log-likelihood of its cycle so far.

    `cycle` keeps the latest start (NaN at first), and whether that cycle's beginning was seen.
    """
    now = np.empty(initial.shape[1])
    for row in range(len(symbols)):
        begins = starts[row] != cycle[0]  # always so after a reset, since NaN equals nothing
        if begins:
            cycle[1] = not np.isnan(cycle[0]) or times[row] - starts[row] <= latest_entry
            cycle[0] = starts[row]
        for m in range(len(initial)):
            if begins:
                totals[m] = 0.0
                for state in range(len(now)):
                    beliefs[m, state] = initial[m, state]
            if cycle[1]:
                totals[m] += np.log(
                    _observe(beliefs[m], transitions[m], emissions[m], symbols[row], now)
                )
            scores[row, m] = totals[m]
        best[row] = totals.argmax() if cycle[1] and symbols[row] >= 0 else -1


@kernel()
def follow_sliding(
    initial: Array,
    transitions: Array,
    emissions: Array,
    symbols: Array,
    recent: Array,
    seen: int,
    scores: Array,
    best: Array,
) -> None:
    """The same for the latest symbols, which the ring `recent` keeps. `seen` came before these."""
    now = np.empty(initial.shape[1])
    for row in range(len(symbols)):
        recent[(seen + row) % len(recent)] = symbols[row]
        for m in range(len(initial)):
            belief = initial[m].copy()
            scores[row, m] = 0.0
            for t in range(max(seen + row + 1 - len(recent), 0), seen + row + 1):
                symbol = recent[t % len(recent)]
                scores[row, m] += np.log(
                    _observe(belief, transitions[m], emissions[m], symbol, now)
                )
        best[row] = scores[row].argmax() if symbols[row] >= 0 else -1
