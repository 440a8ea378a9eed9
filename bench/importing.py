"""What importing silvafit adds to importing NumPy, in fresh processes of an installed copy."""

import subprocess
import sys

REPEATS = 9
STEPS = {"import silvafit": "import silvafit", "and the first use of fit": "silvafit.fit"}


def main() -> None:
    clock = "print(time.perf_counter() - start)"
    lines = ["import time, numpy", "start = time.perf_counter()"]
    lines += [line for step in STEPS.values() for line in (step, clock)]
    runs = [
        subprocess.check_output([sys.executable, "-c", "\n".join(lines)]) for _ in range(REPEATS)
    ]
    for label, *seconds in zip(STEPS, *(run.split() for run in runs), strict=True):
        print(f"{label}: {1000 * min(map(float, seconds)):.0f} ms more than NumPy")


if __name__ == "__main__":
    main()
