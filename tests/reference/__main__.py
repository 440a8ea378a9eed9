"""Write the simulated tables and have R fit them: python -m reference [FIT ...]"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from reference.stored import FOLDER, SIMULATED

with TemporaryDirectory() as tables:
    for name, simulate in SIMULATED.items():
        pd.DataFrame(simulate()).to_csv(Path(tables, f"{name}.csv"), index=False)
    for script in ("fits.R", "comparisons.R", "survey.R", "idioms.R", "families.R"):
        subprocess.run(["Rscript", script, tables, *sys.argv[1:]], cwd=FOLDER, check=True)
