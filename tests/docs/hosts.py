"""Build and run the examples of docs/cpp.md as they are printed, and compare them with Python.

pytest runs this file only when it is named, with SILVAFIT_PREFIX set to an installation.
"""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import silvafit as sf

ROOT = Path(__file__).resolve().parents[2]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def shell(script):
    return subprocess.check_output(["bash", "-ec", script], text=True)


@pytest.fixture(autouse=True)
def expected(tmp_path, monkeypatch):
    """Python's answer from the model that saving.md saves, in a home that has the library."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    Path(".local").symlink_to(os.environ["SILVAFIT_PREFIX"])
    exec(blocks("saving.md", "python")[0], {})
    Path("host.c").write_text(*blocks("cpp.md", "c"))
    trees = {"d": [18, 31], "plot": [3, 99]}
    return sf.load("mass.sfm").interval(trees, kind="prediction", scale="original")


def first_tree(table):
    return "{:g} kg, from {:g} to {:g}\n".format(
        *(table[x][0] for x in ("estimate", "lower", "upper"))
    )


def built_by_cmake(target, source):
    (lines,) = (x for x in blocks("cpp.md", "cmake") if f"({target} " in x)
    head = f"cmake_minimum_required(VERSION 3.20)\nproject(host)\nadd_executable({target} {source})"
    Path("CMakeLists.txt").write_text(f"{head}\n{lines}")
    shell('cmake -S . -B build -DCMAKE_PREFIX_PATH="$HOME/.local"; cmake --build build')
    return f"build/{target}"


def test_c_by_pkg_config(expected):
    script = re.findall(r"(?m)^(?:export|cc) .*", "".join(blocks("cpp.md", "sh")))
    assert shell("\n".join([*script, "./a.out"])) == first_tree(expected)


def test_c_by_cmake(expected):
    assert len(blocks("cpp.md", "cmake")) == 2  # The other is for C++.
    assert shell(built_by_cmake("weighbridge", "host.c")) == first_tree(expected)


def test_csharp(expected):
    (example,) = blocks("cpp.md", "csharp")
    report = "foreach (var x in found.Estimate) Console.WriteLine(x);"
    Path("Host.cs").write_text(
        "using System; using System.Collections.Generic;\n"
        f"class Host {{ static void Main() {{\n{example.rstrip().removesuffix('}')}{report}}}}}}}"
    )
    shell(f"mcs -warnaserror Host.cs '{ROOT}/examples/csharp/Silvafit.cs'")
    printed = shell('LC_ALL=C LD_LIBRARY_PATH="$HOME/.local/lib" mono Host.exe')
    np.testing.assert_allclose(np.array(printed.split(), float), expected["estimate"], rtol=1e-12)


def test_cpp():
    (example,) = blocks("cpp.md", "cpp")
    includes, _, statements = example.partition("\n\n")
    report = 'std::printf("%.17g", effect.estimate);'
    Path("mill.cpp").write_text(
        f"{includes}\n#include <cstdio>\nint main() {{\n{statements}{report}}}"
    )
    effect = sf.week_effect([1], [25], [1444], variance=144, rho=0.7)
    assert float(shell(built_by_cmake("mill", "mill.cpp"))) == pytest.approx(effect.estimate, 1e-12)
