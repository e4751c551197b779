"""Arithmetic that several models share. Each row is worked out alone, so chunking cannot matter."""

import numpy as np

from flowemg import Array, kernel


def affine(rows: Array, weights: Array, bias: Array) -> Array:
    """`rows @ weights.T + bias`."""
    result = np.empty((len(rows), len(weights)))
    _affine(rows, weights, bias, result)
    return result


@kernel(reorder=True)
def _affine(rows: Array, weights: Array, bias: Array, result: Array) -> None:
    for row in range(rows.shape[0]):
        for output in range(weights.shape[0]):
            total = 0.0
            for column in range(rows.shape[1]):
                total += rows[row, column] * weights[output, column]
            result[row, output] = total + bias[output]


def winners(scores: Array) -> Array:
    """The first column with each row's highest score, or -1 if that is infinite or any is NaN."""
    best = np.empty(len(scores), np.intp)
    _winners(scores, best)
    return best


@kernel()
def _winners(scores: Array, best: Array) -> None:
    for row in range(scores.shape[0]):
        best[row], top = -1, -np.inf
        for column in range(scores.shape[1]):
            if not scores[row, column] < np.inf:  # infinite or NaN
                best[row] = -1
                break
            if scores[row, column] > top:
                best[row], top = column, scores[row, column]


def softmax(scores: Array) -> Array:
    """Probabilities from their logarithms, which each row may shift by any constant."""
    result = np.empty(scores.shape)
    _softmax(scores, result)
    return result


@kernel()
def _softmax(scores: Array, result: Array) -> None:
    for row in range(scores.shape[0]):
        top = scores[row].max()
        total = 0.0
        for column in range(scores.shape[1]):
            result[row, column] = np.exp(scores[row, column] - top)
            total += result[row, column]
        for column in range(scores.shape[1]):
            result[row, column] /= total
