"""Long runs, on simulated signals: do memory, threads and handles stay flat, and results exact?

python -m bench.soak live [--minutes 20]    three LSL devices, the recorder and the viewer
python -m bench.soak replay [--hours 24]    generated signal, as fast as it goes
"""
