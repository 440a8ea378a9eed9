"""Run a host of examples/ and compare its output with Python's. The arguments are its command."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import silvafit as sf

LOADS = """ticket,date,kind,storage,supplier
1,2020-03-04,mänty,12,7
2,2020-06-30T14:05,kuusi,3.5,99
3,2020-03-05,kuusi,,7
4,2020-03-06,mänty,400,2
"""
NOTES = ["", " new-level", " missing", " out-of-range"]
INPUTS = ["date: date", "kind: factor kuusi mänty", "storage: number", "supplier: factor 2 7 9"]

rng, i = np.random.default_rng(1), np.arange(300)
samples = {
    "date": np.datetime64("2020-01-06") + i,
    "kind": np.array(["mänty", "kuusi"])[i % 2],
    "storage": rng.uniform(0, 60, 300),
    "supplier": np.array([2, 7, 9])[i % 3],
}
samples["density"] = (
    850 - samples["storage"] + 9 * (i % 3) + 20 * np.sin(i / 20) + rng.normal(0, 20, 300)
)
fit = sf.fit("log(density) ~ kind + s(storage) + (1 | supplier) + ar1(week(date))", samples)
names, *rows = (line.split(",") for line in LOADS.splitlines())
with warnings.catch_warnings(action="ignore"):
    loads = dict(zip(names, zip(*rows, strict=True), strict=True))
    expected = fit.interval(loads, kind="prediction", scale="original")

with tempfile.TemporaryDirectory() as folder:
    files = Path(folder, "tiheys-ä.sfm"), Path(folder, "loads.csv")
    fit.save(files[0], rows=False)
    files[1].write_text(LOADS, encoding="utf-8")
    output = subprocess.check_output([*sys.argv[1:], *files], encoding="utf-8")
    swapped = subprocess.run([*sys.argv[1:], *files[::-1]], capture_output=True, text=True)

print(output)
lines = output.splitlines()
assert sorted(lines[:4]) == INPUTS
assert lines[4] == "density,lower,upper,notes"
*numbers, notes = zip(*(line.split(",") for line in lines[5:]), strict=True)
wanted = [expected[name] for name in ("estimate", "lower", "upper")]
np.testing.assert_allclose(np.array(numbers, float), wanted, rtol=1e-12)
assert list(notes) == NOTES
assert swapped.returncode == 1 and swapped.stderr.startswith("SF_ERROR_FOREIGN")
