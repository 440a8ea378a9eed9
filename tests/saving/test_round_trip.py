"""Every kind of model is the same, bit for bit, after saving, pickling or copying."""

import copy
import pickle
from functools import cache, cached_property

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import silvafit as sf
from saving.contents import opened
from saving.kinds import KINDS, all_numbers, made, quietly, row_numbers, trees
from silvafit._records import RECORDS, decoded, encoded


def reloaded(model, folder, **options):
    model.save(folder / "model.sfm", **options)
    return sf.load(folder / "model.sfm")


@cache
def expected(kind):
    return quietly(all_numbers, made(kind))


def assert_same_bits(found, wanted):
    (numbers, warned), (wanted_numbers, wanted_warnings) = found, wanted
    assert numbers.keys() == wanted_numbers.keys()
    for name, values in numbers.items():
        assert_array_equal(values, wanted_numbers[name], err_msg=name, strict=True)
    assert warned == wanted_warnings


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_model_gives_the_same_bits(kind, tmp_path):
    model = made(kind)
    loaded = reloaded(model, tmp_path)
    assert type(loaded) is type(model)
    assert repr(loaded) == repr(model)
    assert_same_bits(quietly(all_numbers, loaded), expected(kind))
    if hasattr(model, "influence") and kind != "chunked":
        assert_same_bits(quietly(row_numbers, loaded), quietly(row_numbers, model))


@pytest.mark.parametrize("kind", KINDS)
def test_pickles_and_copies_give_the_same_bits(kind):
    wanted, model = expected(kind), made(kind)
    loaded = decoded(encoded(model, True))
    twins = [pickle.loads(pickle.dumps(x)) for x in (model, loaded)]
    for twin in *twins, copy.copy(model), copy.deepcopy(model):
        assert_same_bits(quietly(all_numbers, twin), wanted)


@pytest.mark.parametrize("kind", KINDS)
def test_without_rows_all_else_is_the_same(kind, tmp_path):
    loaded = reloaded(made(kind), tmp_path, rows=False)
    assert_same_bits(quietly(all_numbers, loaded), expected(kind))
    index, _ = opened((tmp_path / "model.sfm").read_bytes())
    assert not {"rows", "values", "cells"} & {record["record"] for record in index["records"]}
    assert not any(record.get("smearing") for record in index["records"])
    if hasattr(loaded, "influence"):
        with pytest.raises(ValueError, match="does not keep its rows"):
            loaded.influence()


def test_the_trees_that_calibrated_a_fit_are_in_no_file(tmp_path):
    new = trees(6, 5, first_plot=6) | {"d": np.full(6, 23.456789)}
    made("components").calibrate(new).save(tmp_path / "model.sfm")
    assert np.float64(23.456789).tobytes() * 2 not in (tmp_path / "model.sfm").read_bytes()


def test_calibrating_in_two_steps_through_a_file_is_calibrating_once(tmp_path):
    fit = sf.fit("log(mass) ~ s(d, k=6) + (1 + d | plot) + (1 | week)", trees())
    new = trees(12, 5, first_plot=4)
    new["week"] = new["week"] + 8 * (np.arange(12) > 6)
    first, second = ({x: own[part] for x, own in new.items()} for part in np.s_[:4, 4:])
    once, _ = quietly(fit.calibrate, new)
    earlier = reloaded(quietly(fit.calibrate, first)[0], tmp_path, rows=False)
    twice, _ = quietly(earlier.calibrate, second)
    assert repr(twice) == repr(once)
    for name, values in once.interval(new).items():
        assert_allclose(twice.interval(new)[name], values, rtol=1e-11)
    assert np.abs(once.predict(new) - fit.predict(new)).max() > 0.01


def test_only_the_rows_and_columns_used_are_in_the_file(tmp_path):
    data = trees() | {"owner": ["private"] * 72, "w": [0] + [1] * 71}
    data["plot"][0] = "secret"
    loaded = reloaded(sf.fit("mass ~ d + (1 | plot)", data, weights="w"), tmp_path)
    content = (tmp_path / "model.sfm").read_bytes()
    assert b"P3" in content
    assert b"secret" not in content
    assert b"private" not in content
    assert_array_equal(loaded.rows, np.arange(1, 72))


@pytest.mark.parametrize("rows", [True, False])
@pytest.mark.parametrize("kind", ["slopes", "ar1", "power", "smooth_variance", "by_sum_unshared"])
def test_a_loaded_fit_can_be_held(kind, rows, tmp_path):
    def held(model):
        return all_numbers(sf.fit(model.formula, trees(60, 7), hold=model))

    loaded = reloaded(made(kind), tmp_path, rows=rows)
    assert_same_bits(quietly(held, loaded), quietly(held, made(kind)))


@pytest.mark.parametrize("kind", ["power", "held", "by_sum", "nonlinear", "system", "value"])
def test_a_loaded_fit_is_cross_validated_alike(kind, tmp_path):
    def predictions(model):
        return {"cv": sf.cross_validate(model, trees(), folds=3).predictions}

    loaded = reloaded(made(kind), tmp_path)
    assert_same_bits(quietly(predictions, loaded), quietly(predictions, made(kind)))


def test_a_column_named_with_a_backtick_stays_a_column(tmp_path):
    data = trees() | {"w`1": np.linspace(1, 2, 72)}
    model = sf.fit("mass ~ d", data, weights="w`1")
    assert_array_equal(reloaded(model, tmp_path).residual_sd(data), model.residual_sd(data))


def test_the_kinds_use_every_record():
    indexes = [opened(encoded(made(kind), True))[0] for kind in KINDS]
    used = {record["record"] for index in indexes for record in index["records"]}
    # Only files and stores of format 1 give these.
    assert used == RECORDS.keys() - {"calibrating_trees", "stored_equation"}


def test_every_class_of_model_has_a_record():
    def descendants(cls):
        return {x for own in cls.__subclasses__() for x in (own, *descendants(own))}

    ours = {x for x in descendants(sf.Model) if x.__module__.startswith("silvafit")}
    leaves = {x for x in ours if not ours.intersection(x.__subclasses__())}
    assert len(leaves) >= 8
    assert leaves <= {record.cls for record in RECORDS.values()}


# By class: what only its constructor uses, or what is filled on demand.
NOT_SAVED = {
    "Source": {"cache", "_columns"},
    "Held": {"earlier"},
    "Estimate": {"targets", "laplace_start"},
}


def state_of(value):
    """Attributes, with the class's own defaults, and without what is cached."""
    cls = type(value)
    if cls.__name__ == "Solution":
        return value.state()
    if cls.__name__ == "Source":
        return {"at": value.positions} | {name: value._column(name) for name in value.names}
    names = {*getattr(value, "__dict__", ()), *getattr(cls, "__slots__", ())}
    names |= {name for name in ("_parameters", "_settled", "_curve") if hasattr(cls, name)}
    state = {
        name: getattr(value, name)
        for name in names - NOT_SAVED.get(cls.__name__, set())
        if not isinstance(getattr(cls, name, None), cached_property)
    }
    if cls.__name__ == "Coded":
        state |= {"codes": None, "cells": [value.cells[code] for code in value.codes]}
    return state


def differences(a, b, path, seen):
    if isinstance(a, dict):
        yield from (f"{path}.{name} is on one side only" for name in a.keys() ^ b.keys())
        for name in a.keys() & b.keys():
            yield from differences(a[name], b[name], f"{path}.{name}", seen)
    elif isinstance(a, list | tuple):
        yield from differences(dict(enumerate(a)), dict(enumerate(b)), path, seen)
    elif isinstance(a, np.ndarray):
        if not np.array_equal(a, b, equal_nan=a.dtype.kind == "f"):
            yield f"{path} differs"
    elif not type(a).__module__.startswith("silvafit"):
        if a != b and not (a != a and b != b):
            yield f"{path}: {a!r} became {b!r}"
    elif type(a) is not type(b):
        yield f"{path}: {type(a)} became {type(b)}"
    elif (id(a), id(b)) not in seen:
        seen[id(a), id(b)] = a, b
        yield from differences(state_of(a), state_of(b), path, seen)


@pytest.mark.parametrize("kind", KINDS)
def test_no_class_has_state_that_its_record_does_not_know(kind):
    model = made(kind)
    assert list(differences(model, decoded(encoded(model, True)), kind, {})) == []


def test_unknown_state_would_be_noticed():
    model = copy.deepcopy(made("smooth"))
    model._estimate.design.penalised[1].margins[0].stretch = 2.0
    (found,) = differences(model, decoded(encoded(model, True)), "", {})
    assert "stretch is on one side only" in found
