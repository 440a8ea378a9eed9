"""Any file gives a model or a refusal by name. For a longer run: python bench/fuzz_loader.py"""

import random
from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from saving.contents import MAGIC, opened, sealed
from saving.kinds import made, quietly
from saving.mutations import mutated, originals, outcome, refusals_of

QUICK = settings(max_examples=200, derandomize=True, database=None, deadline=None)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=6), inner),
    max_leaves=6,
)


def test_any_bytes_are_refused(tmp_path):
    @QUICK
    @given(st.binary(max_size=100), st.sampled_from([bytes, MAGIC.__add__, lambda x: sealed(x, x)]))
    def check(content, dressed):
        assert outcome(dressed(content), tmp_path / "model.sfm") != "loaded"

    check()


def test_any_value_in_any_field_gives_a_model_or_is_invalid(tmp_path):
    @QUICK
    @given(st.sampled_from(range(len(originals()))), st.data(), JSON)
    def check(which, data, value):
        index, arrays = opened(originals()[which])
        record = index["records"][data.draw(st.integers(0, len(index["records"]) - 1))]
        record[data.draw(st.sampled_from(list(record)))] = value
        content = sealed(index, arrays, originals()[which][12])
        found[outcome(content, tmp_path / "model.sfm")] += 1

    found = Counter()
    check()
    assert found.keys() == {"loaded", "invalid"}


def test_mutations_reach_the_checks_behind_the_checksum(tmp_path):
    path = tmp_path / "model.sfm"
    found = Counter(outcome(mutated(random.Random(seed)), path) for seed in range(400))
    assert found["invalid"] > 100
    assert found["loaded"] > 20


def test_a_sound_model_refuses_none_of_the_calls_that_a_mutated_one_may():
    for kind in "components", "calibrated", "chain":
        assert quietly(refusals_of, made(kind))[0] == []
