"""Files of format 1, which every later version must open. Never write them again."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import silvafit as sf
from saving.contents import KEPT, opened
from saving.kinds import KINDS, LATER, lasting_numbers, quietly
from silvafit._records import RECORDS

FILES = sorted(KEPT.glob("*.sfm"))


def check(path):
    numbers, _ = quietly(lasting_numbers, sf.load(path))
    for name, values in json.loads(path.with_suffix(".json").read_text()).items():
        wanted = np.array(values, float)
        assert_allclose(numbers[name], wanted, rtol=1e-10, atol=0, err_msg=f"{path.stem}: {name}")


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_kept_file_gives_its_numbers(path):
    check(path)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_saved_again_it_has_format_2_and_the_same_numbers(path, tmp_path):
    sf.load(path).save(again := tmp_path / path.name)
    assert again.read_bytes()[12] == 2
    shutil.copy(path.with_suffix(".json"), tmp_path)
    check(again)


def test_they_do_on_the_baseline_kernel():
    script = (
        "from saving.test_kept_files import FILES, check, sf\n"
        "assert sf.build_info()['kernel'] == 'baseline'\n"
        "print(len([check(path) for path in FILES]))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=KEPT.parents[1],
        env=os.environ | {"SILVAFIT_KERNEL": "baseline"},
        capture_output=True,
        text=True,
    )
    if "this build and processor offer only" in done.stderr:
        pytest.skip("this build has no baseline kernel")
    assert done.stdout.split() == [str(len(FILES))], done.stderr


def test_every_kind_of_model_and_of_record_is_kept():
    assert {path.stem for path in FILES} >= KINDS.keys() - LATER.keys()
    records = [record for path in FILES for record in opened(path.read_bytes())[0]["records"]]
    assert {record["record"] for record in records} == RECORDS.keys() - {
        "by_group",
        "calibration",
        "family",
        "generalised_fit",
        "goodness",
        "neighbour",
        "positive_components",
        "new_levels",
        "snapshot",
        "stored_equation",
        "nonlinear_mixed_fit",
    }


def test_the_guide_names_every_record_and_field():
    guide = (KEPT.parents[2] / "docs" / "saving.md").read_text(encoding="utf-8")
    lines = dict(re.findall(r"^\| `(\w+)` \| (.*) \|$", guide, re.MULTILINE))
    shared = guide.partition("### Models")[2].partition("| Record |")[0]
    for record in RECORDS.values():
        text = lines[record.kind] + shared * ("transform" in record.fields)
        assert set(re.findall(r"`(\w+)`", text)) >= record.fields.keys(), record.kind


def test_a_mixed_model_of_format_1_keeps_n_less_edf_in_its_tests(tmp_path):
    fits = [x for x in map(sf.load, FILES) if isinstance(x, sf.MixedFit) and x.variances]
    assert len(fits) > 3
    for fit in fits:
        fit.save(tmp_path / "again.sfm")
        df = sf.load(tmp_path / "again.sfm").anova()["den_df"]
        assert_allclose(df[~np.isnan(df)], fit.n - fit.edf)
