"""The time and the memory of a default fit on one core, as the units or the times grow.

python benchmarks/scaling.py
"""

import tempfile
from pathlib import Path

from simulated import rough_truth
from speed import SIMULATED, fit

SIZES = ((30, 100), (300, 100), (30, 1000))

if __name__ == "__main__":
    flags, costs = f"{SIMULATED} --max-lag 10 --history 7 --cores 1", []
    for units, times in SIZES:
        table = rough_truth(1, "levels", units=units, times=times)[1].to_frame()
        with tempfile.TemporaryDirectory() as out:
            costs.append(fit(f"{units} units, {times} times", table, flags, 1, Path(out)))
        time, memory = (now / first for now, first in zip(costs[-1], costs[0], strict=True))
        print(f"  {time:.1f} times the time, and {memory:.1f} times the memory", flush=True)
