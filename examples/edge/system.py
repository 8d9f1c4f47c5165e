"""A simulated edge server that speaks the line protocol of `saferegion learn`."""

import json
import random
import sys


def step(forced: dict[str, float]) -> dict[str, float]:
    controls = {name: random.betavariate(0.5, 0.5) for name in ("cpu", "memory")} | forced
    cpu, memory, load = controls["cpu"] - 0.5, controls["memory"] - 0.5, random.betavariate(2, 5)
    return controls | {"load": load, "latency": 34.3 * load + 250 * (cpu**2 + memory**2) + 200 * cpu * memory}


random.seed(1)
for line in sys.stdin:
    print(json.dumps(step(json.loads(line)["do"])), flush=True)
