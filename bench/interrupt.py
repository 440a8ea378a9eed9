"""How long Ctrl-C takes to stop long jobs, when it is sent at several moments of each."""

import os
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np

import silvafit as sf
from silvafit.datasets import simulated_inventory

MOMENTS, PATIENCE = (0.2, 0.7, 2.0), 1.0
# From another process, since a thread of ours could not send it while the GIL is held.
SENDER = "import os, time; time.sleep({}); print(time.time(), flush=True); os.kill({}, {})"


def jobs() -> dict[str, Callable[[], object]]:
    trees = dict(simulated_inventory(rows=200_000))
    rng = np.random.default_rng(0)
    trees |= {name: rng.integers(n, size=200_000) for name, n in (("a", 4500), ("b", 4500))}
    line = sf.fit("y ~ log(d) + (1 | plot)", trees)
    formulas = [
        "ti(d, h, k=50)",
        "te(d, h, k=70)",
        "s(d, k=1000)",
        "(1 | a) + (1 | b)",
        "factor(a)",
    ]
    return {right: lambda right=right: sf.fit(f"y ~ {right}", trees) for right in formulas} | {
        "Monte Carlo total": lambda: sf.stand_total(
            line, trees, plot="plot", plot_area=0.1, method="monte_carlo", draws=100_000
        )
    }


def delay(job: Callable[[], object], moment: float) -> float:
    script = SENDER.format(moment, os.getpid(), int(signal.SIGINT))
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as sender:
        try:
            while True:
                job()
        except KeyboardInterrupt:
            return time.time() - float(sender.communicate()[0])


def main() -> bool:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore", sf.ConvergenceWarning)
    print(f"{'seconds to stop, sent after':<28}" + "".join(f"{x:>6} s" for x in MOMENTS))
    longest = 0.0
    for name, job in jobs().items():
        delays = [delay(job, moment) for moment in MOMENTS]
        longest = max(longest, *delays)
        print(f"{name:<28}" + "".join(f"{x:8.2f}" for x in delays), flush=True)
    return longest < PATIENCE


if __name__ == "__main__":
    sys.exit(not main())
