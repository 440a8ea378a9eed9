"""Damage a model file, mostly with its checksum repaired, and judge what the loader does."""

import copy
import math
import struct
import warnings
from contextlib import suppress
from functools import cache

import numpy as np

import silvafit as sf
from saving.contents import KEPT, opened, sealed
from saving.kinds import PRICES, new_trees
from silvafit._records import encoded

ODD = [
    *(None, True, False, 0, 1, -1, 2, 1000, 10**8, 2**31, 2**53, 10**400, 0.5, -0.0, 1e308, 5e-324),
    *(
        "",
        "inf",
        "nan",
        "d",
        "plot",
        "I(d > 3)",
        "mass ~ d",
        "a + b ~ s(d)",
        "\ud800",
        "O",
        "M8[D]",
    ),
    *([], [0], [[]], [1, 1], {}, {"column": "d"}, {"decimal": "1e999999"}, {"date": 3}),
]
ODD_VALUES = [0, -1, 1, 2, 7, 10**8, 2**31 - 1, -(2**31)]
ODD_FLOATS = [0.0, -1.0, 1.0, 1e300, -1e300, 1e-300, math.inf, math.nan]
REFUSALS = ("truncated", "altered", "foreign", "newer", "too large", "too deep", "invalid")


@cache
def originals():
    """The kept files, and each of them saved again in today's format."""
    kept = sorted(KEPT.glob("*.sfm"))
    return [x.read_bytes() for x in kept] + [encoded(sf.load(x), True) for x in kept]


def mutated(rng):
    """`rng` is a `random.Random`."""
    content = rng.choice(originals())
    if rng.random() < 0.08:
        return _spliced(content, rng)
    index, arrays = opened(content)
    if rng.random() < 0.05:
        length = struct.unpack_from("<Q", content, 16)[0]
        return sealed(_spliced(content[32 : 32 + length], rng), arrays, content[12])
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        rng.choice([_change_field, _change_field, _change_array])(index, arrays, rng)
    return sealed(index, arrays, content[12])


def _spliced(content, rng):
    start = rng.randrange(rng.choice([40, len(content)]))
    end = start + rng.choice([0, 1, 1, 1, 8, len(content)])
    return content[:start] + rng.randbytes(rng.choice([0, 1, 1, 8])) + content[end:]


def _places(tree):
    keys = tree if isinstance(tree, dict) else range(len(tree)) if isinstance(tree, list) else ()
    for key in keys:
        yield tree, key
        yield from _places(tree[key])


def _change_field(index, arrays, rng):
    everywhere = list(_places(index))
    holder, key = rng.choice(list(_places(rng.choice(index["records"]))) or everywhere)
    value, choice = holder[key], rng.random()
    if choice < 0.2:
        holder[key] = copy.deepcopy(rng.choice(ODD))
    elif choice < 0.25:
        del holder[key]
    elif choice < 0.6:
        alike = [x[k] for x, k in everywhere if k == key or type(x[k]) is type(value)]
        holder[key] = copy.deepcopy(rng.choice(alike))
    elif isinstance(value, bool):
        holder[key] = not value
    elif isinstance(value, int):
        holder[key] = value + rng.choice([-8, -2, -1, 1, 2, 8])
    elif isinstance(value, float):
        holder[key] = value * rng.choice([0, -1, 0.5, 1e200])
    elif isinstance(value, list) and value:
        holder[key] = copy.deepcopy(rng.choice([value[1:], value[::-1], value + value[:1]]))
    else:
        holder[key] = None


def _change_array(index, arrays, rng):
    found = [x[key] for x, key in _places(index) if isinstance(x[key], dict) and "shape" in x[key]]
    # An earlier change may have spoilt the array's description.
    with suppress(TypeError, ValueError, LookupError, OverflowError):
        own = rng.choice(found)
        values = np.frombuffer(arrays, "<" + own["type"], math.prod(own["shape"]), own["start"])
        first = rng.randrange(len(values))
        odd = [*(ODD_FLOATS if values.dtype.kind == "f" else ODD_VALUES), rng.choice(values)]
        with np.errstate(all="ignore"):
            values[first : first + rng.choice([1, 1, 1, len(values)])] = rng.choice(odd)


def outcome(content, path):
    """The word that refused the file, or "loaded". Anything else raises."""
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model = sf.load(path)
        except ValueError as error:
            reason = str(error).removeprefix(f"the file {str(path)!r} is ")
            (word,) = [word for word in REFUSALS if reason.startswith(word)]
            return word
        refusals_of(model)
    return "loaded"


def refusals_of(model):
    """A model that loads may hold nonsense, but then gives numbers or a ValueError."""
    new, calls = new_trees(), [lambda: repr(model)]
    if isinstance(model, sf.GradeYields):
        calls.append(lambda: model.reprice({grade: [x] for grade, x in PRICES.items()}, new))
    else:
        calls.append(lambda: model.interval(new, kind="prediction", scale="original"))
        calls.append(lambda: model.predict(new, random=False))
        calls.append(lambda: model.simulate(new, draws=2, seed=1))
        calls.append(lambda: sf.stand_total(model, _whole(new), plot="plot", plot_area=0.05))
    calls += [getattr(model, name) for name in ("summary", "influence") if hasattr(model, name)]
    refusals = []
    for call in calls:
        try:
            call()
        except ValueError as error:
            refusals.append(str(error))
    return refusals


def _whole(new):
    return new | {"h": np.nan_to_num(new["h"], nan=17.0)}
