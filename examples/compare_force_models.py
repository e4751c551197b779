"""Score two graphs that estimate grip force, leaving out each take in turn. All is simulated.

python examples/compare_force_models.py
"""

import flowemg
from flowemg.nodes import Bandpass, Features, Input, Ridge, Simulator, Svr, Window

takes = [Simulator("squeeze", duration="12 s", seed=seed).open() for seed in range(3)]
dataset = flowemg.Dataset.from_arrays(
    [{"emg": take["emg"]} for take in takes],
    targets={"force": [take["force"] for take in takes]},
    fields={"take": range(len(takes))},
)

windows = Input(name="emg") >> Bandpass("20 Hz", "450 Hz") >> Window("250 ms", hop="50 ms")
for model in Ridge(), Svr():
    graph = flowemg.Graph(windows >> Features(["rms"]) >> model)
    result = flowemg.evaluate(graph, dataset, flowemg.Split(leave_out="take"))
    print(f"{model.kind}: RMSE {result.metrics['rmse'].mean:.2f} N")
