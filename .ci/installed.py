"""What an installed wheel must do on any platform. Run it with that wheel's Python."""

import subprocess
import sys
import sysconfig
import tempfile
import warnings
from contextlib import chdir
from importlib import metadata
from pathlib import Path

import numpy as np

import silvafit as sf

ROOT = Path(__file__).resolve().parents[1]
COMMAND = Path(sysconfig.get_path("scripts"), "silvafit")
warnings.simplefilter("error")


def check_the_package() -> None:
    package = metadata.distribution("silvafit")
    assert not Path(sf.__file__).is_relative_to(ROOT / "python")
    assert package.version == sf.__version__
    assert "Copyright (c) 2016 Wenzel Jakob" in package.read_text("licenses/NOTICE")
    assert "](docs/" not in package.read_text("METADATA")


def check_a_model_and_a_store() -> None:
    rng, i = np.random.default_rng(1), np.arange(50_000)
    samples = {"date": np.datetime64("2020-01-06") + i % 300, "storage": rng.uniform(0, 60, i.size)}
    samples["density"] = rng.normal(850 - samples["storage"] + 20 * np.sin(i % 300 / 20), 20)
    fit = sf.fit("density ~ s(storage) + ar1(week(date))", samples, threads=2)
    assert abs(fit.sigma - 20) < 0.5
    for _ in "new", "replaced":
        fit.save("mänty.sfm")
    assert (sf.load("mänty.sfm").predict(samples) == fit.predict(samples)).all()

    load = {"date": ["2020-03-04T22:30Z"], "storage": [12.0]}
    with sf.Calibrator(fit, store="mänty.sqlite", timezone="Europe/Helsinki") as mill:
        mill.add({name: x[:300] for name, x in (samples | {"sample": i}).items()})
        price = mill.predict(load)["estimate"]
        mill.backup("backup.sqlite")
    for path in map(Path, ["mänty.sqlite", "backup.sqlite"]):
        with sf.Calibrator.open(path) as mill:
            mill.verify()
            assert mill.predict(load)["estimate"] == price
        path.unlink()  # Windows refuses if the store was left open.


def check_the_command() -> None:
    trees, new = ROOT / "examples" / "trees.csv", ROOT / "examples" / "new.csv"
    fit = ["fit", "stem + branch ~ s(d) + (1 | site)", trees, "--save", "model.sfm"]
    subprocess.run([COMMAND, *fit], check=True, stdout=subprocess.DEVNULL)
    subprocess.run([COMMAND, "predict", "model.sfm", new, "--output", "out.csv"], check=True)
    expected = sf.load("model.sfm").predict(sf.read_table(new))
    np.testing.assert_allclose(sf.read_table("out.csv")["estimate"], expected, rtol=1e-12)


with tempfile.TemporaryDirectory() as folder, chdir(folder):
    check_the_package()
    check_a_model_and_a_store()
    check_the_command()
print(f"silvafit {sf.__version__} works on Python {sys.version}: {sf.build_info()}")
