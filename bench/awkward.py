"""Fit seeded awkward models, and report each that misses a dense optimiser's log-likelihood.

python bench/awkward.py           seeds 0 to 999
python bench/awkward.py 17 403    only these
"""

import sys
from collections.abc import Sequence
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from robustness.verdicts import TOLERANCE, Verdict, verdict_on

REQUIRED_SHARE = 0.995


def describe(seed: int, verdict: Verdict) -> str:
    case = verdict.case
    return (
        f"seed {seed}: {case.formula} ({case.method}; {', '.join(case.traits)})\n"
        f"    {verdict.diagnosis}: reported {verdict.reported - verdict.best:+.4f} from the best, "
        f"truly {verdict.exact - verdict.best:+.4f}; {', '.join(verdict.said) or 'no warning'}"
    )


def main(seeds: Sequence[int] = range(1000)) -> bool:
    passed = 0
    for seed in seeds:
        verdict = verdict_on(seed)
        passed += verdict.passed
        if not verdict.passed:
            print(describe(seed, verdict), flush=True)
    print(f"{passed} of {len(seeds)} are within {TOLERANCE} of the dense optimiser")
    return passed >= REQUIRED_SHARE * len(seeds)


if __name__ == "__main__":
    sys.exit(not main([int(seed) for seed in sys.argv[1:]] or range(1000)))
