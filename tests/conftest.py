import csv
import os
import shutil
import subprocess
from pathlib import Path

# The oracle's matrices are small, and a threaded BLAS only slows them on a busy machine.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def real_data():
    """A function from a file's name to its path, which skips the test if the file is absent."""
    folder = ROOT / os.environ.get("SILVAFIT_DATA", "../shared/data")

    def path_of(name):
        if not (folder / name).is_file():
            pytest.skip(f"{name} is not distributed with silvafit; set SILVAFIT_DATA to its folder")
        return folder / name

    return path_of


@pytest.fixture(scope="session")
def r_data():
    """A function that exports a data set of an R package, and skips the test if it cannot."""

    def export(package, name):
        if shutil.which("Rscript") is None:
            pytest.skip(f"{name} comes with R's {package}, and R is not installed")
        script = (
            f'if (!nzchar(system.file(package = "{package}"))) quit(status = 3);'
            f'data({name}, package = "{package}"); write.csv({name}, row.names = FALSE)'
        )
        done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True)
        if done.returncode == 3:
            pytest.skip(f"{name} comes with R's {package}, which is not installed")
        assert done.returncode == 0, done.stderr
        # R quotes text and factors, and no number.
        header, *rows = csv.reader(done.stdout.splitlines(), quoting=csv.QUOTE_NONNUMERIC)
        return dict(zip(header, map(np.array, zip(*rows, strict=True)), strict=True))

    return export
