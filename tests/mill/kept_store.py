"""How format-2.sqlite and format-2.json were made, and with `first_format` those of format 1 by the
version that wrote it. Every later version must open both and give their figures, so they are never
made again: a new format gets a new pair.

usage, in tests/: python -m mill.kept_store FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np

import silvafit as sf
from mill.yard import equation, rows, samples

BY = ["kind", "mill"]
PARCELS = {
    "date": ["2024-03-01", "2024-02-10", "2024-03-01", "2023-12-24"],
    "storage": [20.0, 45.0, 7.0, 60.0],
    "group": ["g1", "g2", "g3", "g4"],
    "kind": ["pine", "birch", "birch", "pine"],
    "mill": [1, 2, 9, 2],
}


def linear_fit(table):
    formula = "density ~ kind + log(storage + 9) + offset(cos(yday(date)/58)) + ar1(week(date))"
    return sf.fit(formula, table, variance=sf.VarGroups("kind:I(storage > 30)"), weights="1/mill")


def smooth_fit(table):
    return sf.fit("density ~ s(storage, k=8) + (1 | group) + ar1(week(date))", table)


def typed():
    power = sf.VarPower("storage + 9", exponent=0.25)
    birch = sf.Equation(
        "density ~ a*exp(-storage/b)",
        {"a": 915, "b": 1800},
        sigma=15,
        se={"a": 4, "b": 200},
        n=80,
        variance=power,
        valid={"storage": (0, None)},
    )
    return {
        "model": {"pine": equation(), "birch": birch},
        "variance": 144,
        "rho": {"pine": 0.7, "birch": -0.3},
    }


def history():
    table = samples(120, days=140)
    weeks = (table["date"].astype(int) + 3) // 7
    table["density"] += 4.0 * abs(weeks % 12 - 6) ** 1.3 + 20 * (table["group"] == "g2") - 25
    table["density"] += 0.02 * (table["storage"] - 45) ** 2
    return table


def first_format(folder):
    table = history()
    mill = sf.Calibrator(linear_fit(table), by=BY, store=folder / "format-1.sqlite")
    mill.add(table)
    mill.add(samples(10, seed=1, first=115, days=20))
    mill.remove([3, 116])
    mill.adopt(smooth_fit(table))
    mill.add(samples(5, seed=2, first=116, days=20))
    mill.adopt(**typed())
    mill.remove(117)
    prices = [mill.predict(PARCELS, as_of=revision) for revision in range(mill.revision + 1)]
    figures = [json.dumps({name: x.tolist() for name, x in own.items()}) for own in prices]
    (folder / "format-1.json").write_text("[\n" + ",\n".join(figures) + "\n]\n")


def main(folder):
    table, settings = history(), {"by": "kind", "scheme": "calendar", "timezone": "Europe/Helsinki"}
    mill = sf.Calibrator(smooth_fit(table), store=folder / "format-2.sqlite", **settings)
    mill.add(table, id=["mill", "sample"], batch="first")
    mill.remove([(table["mill"][3], 3)])
    weeks = (table["date"].astype(int) + 3) // 7
    regional = table | {"density": table["density"] + 30 * np.sin(weeks / 2 + 3 * table["mill"])}
    formula = "density ~ storage + ar1(week(date)) + ar1(week(date), by=mill)"
    mill.adopt(sf.fit(formula, regional))
    mill.add(rows(regional, slice(10, 20)), id=["mill", "sample"], batch="corrections")
    mill.adopt(**typed())
    figures = {
        stamp: {name: x.tolist() for name, x in mill.predict(PARCELS, as_of=stamp).items()}
        for stamp in mill.revisions()["stamp"]
    }
    (folder / "format-2.json").write_text(json.dumps(figures) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
