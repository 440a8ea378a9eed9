"""A store with a little of everything in it, and what becomes of its answers when it is damaged."""

import warnings

import silvafit as sf
from mill.yard import PARCEL, calibrator, equation, rows, samples

PARCELS = PARCEL | {"kind": ["pine", "birch"], "kg": 4e4}
NEW = rows(samples(days=27), [7, 8]) | {"density": 900.0}


def make(path):
    with calibrator(path, by="kind") as mill:
        mill.add(table := samples(days=27), batch="first")
        mill.remove([3, 4])
        mill.adopt(equation(905.0), variance=144, rho=0.7)
        for day in range(4):
            mill.add(samples(10, seed=day, first=60 + 10 * day, days=27), batch=f"day {day}")
        mill.add(rows(table, [5, 6]) | {"density": 880.0})
    return path.read_bytes()


CALLS = {
    "price": lambda mill: mill.predict(PARCELS),
    "earlier price": lambda mill: mill.predict(PARCELS, as_of=2),
    "stamp": lambda mill: mill.stamp(),
    "total": lambda mill: mill.total(PARCELS),
    "samples": lambda mill: mill.samples(),
    "batch again": lambda mill: mill.add(samples(days=27), batch="first"),
    "verify": lambda mill: mill.verify(),
    "price after a correction": lambda mill: mill.add(NEW) and mill.predict(PARCELS),
}


def answers(path, content, opener=sf.Calibrator.open):
    """Each call's result, or its StoreError. Any other error passes."""
    path.write_bytes(content)
    found = {}
    try:
        mill = opener(path)
    except sf.StoreError as error:
        return dict.fromkeys(CALLS, error)
    with mill, warnings.catch_warnings(action="error"):
        mill._store.query("PRAGMA synchronous = OFF")
        for name, call in CALLS.items():
            try:
                found[name] = call(mill)
            except sf.StoreError as error:
                found[name] = error
    return found


def with_its_model(path):
    return calibrator(path, equation(905.0), by="kind")


def flipped(content, rng):
    damaged = bytearray(content)
    damaged[rng.integers(len(content))] ^= 1 << rng.integers(8)
    return damaged


def zeroed(content, rng):
    start = 512 * rng.integers(len(content) // 512)
    return content[:start] + bytes(512) + content[start + 512 :]


def refusals(found, expected):
    """The calls that gave a StoreError. All others must have given the right answer."""
    refused = {name for name, x in found.items() if isinstance(x, sf.StoreError)}
    wrong = [name for name in found.keys() - refused if found[name] != expected[name]]
    assert not wrong, wrong
    assert "verify" in refused or refused <= {"batch again", "price after a correction"}
    return refused
