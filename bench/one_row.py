"""One row of Model 4 with its prediction interval: through C, from Python, and from a release.

    python bench/one_row.py --released path/to/an/interpreter/with/silvafit-0.1.0

The three take turns, and each has its best round. C runs on the baseline kernel, as hosts do, or in
the library that SILVAFIT_LIBRARY names. It needs a C compiler.
"""

import argparse
import ctypes as ct
import os
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np

import silvafit as sf

ROOT = Path(__file__).resolve().parents[1]
MODELS = {
    "s + s + ti": "s(d, by=clone) + s(h, by=clone) + ti(d, h, by=clone)",
    "psanova": "psanova(d, h, by=clone)",
}
TARGETS = {"C": 20, "Python": 3}
ROUNDS = 5


def fit_and_row(name: str) -> tuple[sf.MixedFit, dict[str, np.ndarray]]:
    trial = sf.datasets.simulated_trial()
    fit = sf.fit(f"total ~ clone + {MODELS[name]} + (1 | site/block)", trial)
    return fit, {x: np.asarray(trial[x])[:1] for x in ("d", "h", "clone", "site", "block")}


def in_python(name: str) -> tuple[float, float]:
    """A call's seconds, and the upper bound."""
    fit, row = fit_and_row(name)
    seconds = timeit.repeat(lambda: fit.interval(row, kind="prediction"), number=50, repeat=20)
    return min(seconds) / 50, fit.interval(row, kind="prediction")["upper"][0]


def in_release(name: str, python: str) -> tuple[float, ...]:
    plain = {x: value for x, value in os.environ.items() if x != "PYTHONPATH"}
    output = subprocess.check_output([python, __file__, "--only", name], env=plain)
    return tuple(map(float, output.split()))


def in_c(name: str, loop: ct.CDLL, path: Path) -> tuple[float, float]:
    from c import host

    fit, row = fit_and_row(name)
    fit.save(path)
    model, out = host.Model(path), (ct.c_double * 5)()
    columns = (host.Column * len(row))(*(host.column(*pair) for pair in row.items()))
    arguments = host.LIBRARY.sf_predict, model.handle, columns, ct.c_size_t(len(row)), 500, out
    seconds = timeit.repeat(lambda: host.check(loop.repeat(*arguments)), number=1, repeat=20)
    return min(seconds) / 500, out[4]


def compare(released: str, folder: Path) -> bool:
    sys.path.append(str(ROOT / "tests"))
    source, library = ROOT / "bench" / "one_row.c", folder / "loop.so"
    flags = "-O2", "-shared", "-fPIC", f"-I{ROOT / 'cpp' / 'include'}"
    subprocess.run(["cc", *flags, source, "-o", library], check=True)
    loop, met = ct.CDLL(str(library)), True
    print(
        "| Model | Released, µs | C, µs | Ratio | Python, µs | Ratio |\n|---|---|---|---|---|---|"
    )
    for name in MODELS:
        rounds = [
            [in_release(name, released), in_c(name, loop, folder / "model.sfm"), in_python(name)]
            for _ in range(ROUNDS)
        ]
        (before, *now), uppers = np.min(rounds, axis=0).T
        np.testing.assert_allclose(uppers, uppers[0], rtol=1e-6)
        cells = (f"{1e6 * x:.1f} | {before / x:.1f}" for x in now)
        print(f"| {name} | {1e6 * before:.0f} | {' | '.join(cells)} |")
        met &= all(before / x >= target for x, target in zip(now, TARGETS.values(), strict=True))
    print(f"The targets, {TARGETS}, are {'met' if met else 'MISSED'}.")
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("--released", metavar="PYTHON", help="an interpreter with the release")
    choice.add_argument("--only", choices=MODELS, help="time one model in this interpreter")
    asked = parser.parse_args()
    if asked.only:
        print(*in_python(asked.only))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            sys.exit(not compare(asked.released, Path(scratch)))
