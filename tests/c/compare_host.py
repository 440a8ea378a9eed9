"""Run a host of examples/ on a mill's snapshot, and compare its output with the mill's prices. The
arguments are its command."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import silvafit as sf

LOADS = """ticket,date,kind,storage,supplier,kg
1,2020-03-04,mänty,12,7,41300
2,2020-06-30T22:05Z,kuusi,3.5,99,38000
3,2020-03-05,kuusi,,7,40100
4,2020-03-06,mänty,400,2,35250
5,2021-03-06,mänty,12,2,39900
"""
NOTES = ["", " new-level", " missing", " out-of-range", " uncalibrated"]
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
fit = sf.fit("density ~ kind + s(storage) + (1 | supplier) + ar1(week(date))", samples)
mill = sf.Calibrator(fit, scheme="calendar", timezone="Europe/Helsinki")
mill.add(samples | {"sample": i})
names, *rows = (line.split(",") for line in LOADS.splitlines())
with warnings.catch_warnings(action="ignore"):
    loads = dict(zip(names, zip(*rows, strict=True), strict=True))
    expected = mill.predict(loads, mass="kg")

with tempfile.TemporaryDirectory() as folder:
    files = Path(folder, "tiheys-ä.sfm"), Path(folder, "loads.csv")
    mill.snapshot().save(files[0])
    files[1].write_text(LOADS, encoding="utf-8")
    output = subprocess.check_output([*sys.argv[1:], *files], encoding="utf-8")
    swapped = subprocess.run([*sys.argv[1:], *files[::-1]], capture_output=True, text=True)

print(output)
lines = output.splitlines()
assert sorted(lines[:4]) == INPUTS
header, *rows = (line.split(",") for line in lines[4:])
assert header == ["density", "lower", "upper", "notes"] + ["volume"] * (sys.argv[1] == "mono")
found = dict(zip(["estimate", *header[1:]], zip(*rows, strict=True), strict=True))
assert list(found.pop("notes")) == NOTES
for name, values in found.items():
    np.testing.assert_allclose(np.array(values, float), expected[name], rtol=1e-12)
assert swapped.returncode == 1 and swapped.stderr.startswith("SF_ERROR_FOREIGN")
