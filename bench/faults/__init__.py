"""The fault campaign: real `flowemg` processes meet each fault, on simulated signals.

python -m bench.faults [--seed N] [--rounds N] [WORD ...]

With words, only the faults whose names hold one. It needs Linux with util-linux, and the right to
make user namespaces.
"""
