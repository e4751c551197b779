"""Each feature beyond the plain sums against a formula for one channel."""

import warnings
from itertools import combinations, pairwise

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal, stats

from flowemg import Chunk, FlowemgError, Spec
from flowemg.nodes import Features, Input, Lda, Window
from flowemg.reference.kinds import examples

RATE = 1000
TABLES = Features.reference_tables()
norm = np.linalg.norm


def prepare(names, length, channels, rate=RATE, **params):
    node = Features(names, wamp_threshold=0.1, **params)
    spec = node.setup(Spec.of(10, channels).replace(window=length, sample_rate=rate))
    node.reset()
    return node, spec.channels


def features(windows, names, **params):
    node, _ = prepare(names, *windows.shape[1:], **params)
    return node.process(Chunk(windows, np.zeros(len(windows)))).data


def noise(*shape):
    """Coloured, with an offset, and of a different size on each channel."""
    white = np.random.default_rng(0).normal(size=shape)
    return (signal.lfilter([1], [1, -0.5], white, axis=1) + 0.2) * np.arange(1, shape[2] + 1)


def spectrum(x):
    f, power = signal.periodogram(x, RATE, detrend=False, return_onesided=False, scaling="spectrum")
    return abs(f[1 : len(x) // 2 + 1]), power[1 : len(x) // 2 + 1]


def dftr(x):
    f, power = spectrum(x)
    bands = pairwise(np.linspace(20, 450, 7).round())
    return [np.sqrt(power[(f >= low) & (f < high)]).mean() ** (2 / 3) for low, high in bands]


def predictor(x, order):
    r = np.correlate(x, x, "full")[len(x) - 1 :]
    return linalg.solve_toeplitz(r[:order], r[1 : order + 1])


def cepstrum(x):
    response = np.fft.rfft([1, *-predictor(x, 4)], 4096)
    return 2 * np.fft.irfft(-np.log(abs(response)))[1:5]


def mobility(x):
    return norm(np.diff(x)) / norm(x)


def tdpsd(x):
    def describe(v):
        n, d1, d2 = len(v) - 1, np.diff(v), np.diff(v, 2)
        a, b, c = np.array([norm(v) / n, norm(d1) / n**0.5, norm(d2) / n**0.5]) ** 0.1 / 0.1
        sparseness = a / np.sqrt(abs((a - b) * (a - c)))
        lengths = norm(d1, 1) / norm(d2, 1)
        return np.log(np.abs([a, a - b, a - c, sparseness, b / np.sqrt(a * c), lengths]))

    a, b = describe(x), describe(np.log(x**2 + 2.0**-52))
    return -2 * a * b / (a**2 + b**2)


def entropy(x, fuzzy=False, m=2, r=0.3):
    z = stats.zscore(x)

    def matches(size):
        runs = [z[i : i + size] - fuzzy * z[i : i + size].mean() for i in range(len(z) - m)]
        d = np.array([abs(a - b).max() for a, b in combinations(runs, 2)])
        return (np.exp(-d * d / r) if fuzzy else d <= r).sum()

    return np.log(matches(m) / matches(m + 1))


def bands(x):
    with warnings.catch_warnings(action="ignore"):
        return [band**2 for band in pywt.wavedec(x, "sym8", level=7)]


FORMULAS = {
    "iav": lambda x: norm(x, 1),
    "msr": lambda x: np.hypot(np.sqrt(x[x > 0]).sum(), np.sqrt(-x[x < 0]).sum()) / len(x),
    "ld": lambda x: stats.gmean(abs(x)),
    "ls": lambda x: abs(x - x[:, None]).sum() / (2 * len(x) * (len(x) - 1)),
    "tm": lambda x: abs(stats.moment(x, 3, center=0)),
    "mean": lambda x: sum(x) / len(x),
    "mpk": max,
    "skew": stats.skew,
    "kurt": lambda x: stats.kurtosis(x) + 3,
    "mavfd": lambda x: abs(np.diff(x)).mean(),
    "dasdv": lambda x: np.sqrt((np.diff(x) ** 2).mean()),
    "mfl": lambda x: np.log10(norm(np.diff(x), 1)),
    "mavslp": lambda x: abs(x[-(len(x) // 2) :]).mean() - abs(x[: -(len(x) // 2)]).mean(),
    "mnp": lambda x: spectrum(x)[1].mean(),
    "sm": lambda x: spectrum(x)[0] ** 2 @ spectrum(x)[1],
    "dftr": dftr,
    "ar9": lambda x: predictor(x, 9),
    "cc": cepstrum,
    "act": lambda x: x @ x / len(x),
    "mob": mobility,
    "comp": lambda x: mobility(np.diff(x)) / mobility(x),
    "isd": lambda x: x @ x,
    "cor": lambda x: (norm(np.diff(x)) / norm(np.diff(x, 2)) / norm(x)) ** 2,
    "mdiff": lambda x: np.diff(x) @ np.diff(x) / len(x),
    "mlk": lambda x: np.log(norm(x, 1)) / len(x),
    "pap": lambda x: norm(x) / mobility(np.diff(x)),
    "mzp": lambda x: mobility(x) * np.sqrt(x @ x / len(x)),
    "tdpsd": tdpsd,
    "sampen": entropy,
    "fuzzyen": lambda x: entropy(x, fuzzy=True),
    "weng": lambda x: [np.log(e.sum()) for e in bands(x)],
    "wv": lambda x: [np.log(e.var()) for e in bands(x)],
    "wwl": lambda x: [np.log(norm(np.diff(e), 1)) for e in bands(x)],
    "went": lambda x: [stats.entropy(e) for e in bands(x)],
}


def check(name, formula, length, **params):
    windows = noise(2, length, 3)
    expected = np.apply_along_axis(formula, 1, windows).reshape(2, -1)
    assert_allclose(features(windows, [name], **params), expected, rtol=1e-8)


@pytest.mark.parametrize("length", [64, 77])
@pytest.mark.parametrize("name", FORMULAS)
def test_each_feature_equals_its_formula(name, length):
    check(name, FORMULAS[name], length)


@pytest.mark.parametrize(
    ("name", "params", "formula"),
    [
        ("tm", {"tm_order": 4}, lambda x: (x**4).mean()),
        ("sm", {"sm_order": 1}, lambda x: np.dot(*spectrum(x))),
        ("mavslp", {"mavslp_segments": 3}, lambda x: np.diff(abs(x).reshape(3, -1).mean(1))),
        (
            "sampen",
            {"entropy_dimension": 1, "entropy_tolerance": 0.2},
            lambda x: entropy(x, m=1, r=0.2),
        ),
    ],
)
def test_parameters_take_effect(name, params, formula):
    check(name, formula, 60, **params)


@pytest.mark.parametrize(
    ("name", "radius"),
    [
        ("rmsphasor", lambda x: np.sqrt((x**2).mean(0))),
        ("wlphasor", lambda x: abs(np.diff(x, axis=0)).sum(0)),
    ],
)
def test_phasors_follow_the_law_of_cosines(name, radius):
    def distances(r):
        return np.sqrt(
            [
                r[i] ** 2 + r[j] ** 2 - 2 * r[i] * r[j] * np.cos(2 * np.pi * (j - i) / 5)
                for i, j in combinations(range(5), 2)
            ]
        )

    (x,) = windows = noise(1, 50, 5)
    plain, of_steps = distances(radius(x)), distances(radius(np.diff(x, axis=0)))
    assert_allclose(features(windows, [name])[0], np.log([*plain, *plain / of_steps]))


def test_ld_leaves_out_zeros():
    assert_allclose(features(np.array([[[2.0], [0], [-8]]]), ["ld"]), 4)


def test_sampen_without_a_match_takes_its_upper_bound():
    assert_allclose(features(np.arange(6.0).reshape(1, 6, 1), ["sampen"]), np.log(6))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    length=st.integers(15, 40),
    scale=st.sampled_from([0, 1e-9, 1e-5, 1, 1e7]),
    offset=st.sampled_from([0, 1, 32767]),
    log=st.booleans(),
)
def test_every_feature_is_finite_on_degenerate_channels(length, scale, offset, log):
    i = np.arange(length)
    channels = [0 * i, i, i, i % 2, (-1) ** i, i == 0, i == length - 1, i > length // 2]
    windows = scale * np.stack(channels, axis=1, dtype=float)[None] + offset
    assert np.isfinite(features(windows, list(TABLES["Features"]), log=log)).all()


def test_names_take_any_case_and_libemg_spellings():
    windows = noise(2, 50, 2)
    assert_array_equal(features(windows, ["HTD", "Mav"]), features(windows, ["hudgins"]))
    assert_array_equal(
        features(windows, ["COMB"]), features(windows, ["wl", "ssc", "ld", "ar"], ar_order=9)
    )


def test_columns_name_their_parts_and_pairs():
    assert prepare(["AR9"], 50, 1)[1][:2] == ("ar9_1_ch1", "ar9_2_ch1")
    assert prepare(["wlphasor"], 50, 2)[1] == ("wlphasor1_ch1_ch2", "wlphasor2_ch1_ch2")
    assert prepare(["dftr"], 50, 1, rate=200)[1] == ("dftr1_ch1",)


@pytest.mark.parametrize(
    ("name", "length", "rate", "message"),
    [
        ("dftr", 50, 100, "rate above 184 Hz"),
        ("dftr", 10, 1000, "at least 15 samples"),
        ("rmsphasor", 50, 1000, "at least 2 channels"),
        ("sampen", 3, 1000, "entropy_dimension = 2 needs"),
        ("tdpsd", 2, 1000, "at least 3 samples"),
        ("dasdv", 1, 1000, "at least 2 samples"),
    ],
)
def test_unsuitable_windows_are_explained(name, length, rate, message):
    with pytest.raises(FlowemgError, match=message):
        prepare([name], length, 1, rate)


def test_the_examples_put_every_feature_through_the_conformance_checks():
    names = set()

    def note(listed, **params):
        for name in listed:
            names.update(TABLES["Groups"].get(name.lower(), name).split(", "))
        return Features(listed, **params)

    for line in examples(Features):
        eval(line, {"Features": note, "Input": Input, "Lda": Lda, "Window": Window})
    assert names == set(TABLES["Features"])
