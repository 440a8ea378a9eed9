"""Run the examples of the README and the manual, page by page and in order.

Those in C, C# and C++ need the installed library, so .ci/cpp-host runs them, through hosts.py.
"""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = {
    page.name: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)

# A shell command is run here unless it installs, builds, tests or measures. Then this says what
# does run it, and only the files and extras that it names are checked.
RUN_ELSEWHERE = {
    r"python3 -m venv \.venv && ": ".ci/run",
    r"pytest |\.ci/cpp-host": ".ci/run",
    r"cmake ": ".ci/cpp-host, with warnings as errors and in a folder of its own",
    r"export PKG_CONFIG_PATH=|cc ": "hosts.py",
    r"pip install |python -m build|auditwheel ": "by hand, as it needs a package index",
    r"python bench/(run|fuzz_loader)\.py": "test_a_long_command_runs_in_short",
    r"\.ci/fuzz|python bench/one_row": "by hand, as it needs Clang or the last release",
}


def commands(block):
    return [x for x in block.replace("\\\n", "").splitlines() if x and not x.startswith("#")]


def runs_here(command):
    return not any(re.match(pattern, command) for pattern in RUN_ELSEWHERE)


def examples(page):
    """The Python blocks and the single shell commands that are run here."""
    for language, block in BLOCK.findall(PAGES[page]):
        if language == "python":
            yield language, block
        elif language == "sh":
            yield from ((language, x) for x in commands(block) if runs_here(x))


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """The working folder has a clone's examples, and the path has the command."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    return tmp_path


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("Agg")
    import matplotlib.pyplot as pyplot

    yield pyplot
    pyplot.close("all")


def run_in_shell(command):
    if not shutil.which("silvafit"):  # The package is on the path, but not installed.
        command = f'silvafit() {{ {shlex.quote(sys.executable)} -m silvafit "$@"; }}\n{command}'
    done = subprocess.run(["bash", "-eo", "pipefail", "-c", command], capture_output=True)
    assert (done.returncode, done.stderr.decode()) == (0, ""), command


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))])
def test_the_examples_run_without_a_warning(page, real_data, clone, pyplot):
    for name in set(re.findall(r'read_csv\(\s*"(\w+\.csv)"', PAGES[page])):
        assert f"`{name}`" in PAGES["sources.md"], "a reader cannot find this file"
        (clone / name).symlink_to(real_data(name).resolve())
    namespace = {"__name__": "__main__"}
    for language, example in examples(page):
        if language == "sh":
            run_in_shell(example)
        else:
            exec(compile(example, page, "exec"), namespace)
            pyplot.close("all")


@pytest.mark.parametrize("command", ["bench/run.py additive", "bench/fuzz_loader.py --count 3"])
def test_a_long_command_runs_in_short(command):
    subprocess.run([sys.executable, *command.split()], cwd=ROOT, check=True)


def test_the_scripts_behind_the_manuals_figures_can_be_imported():
    names = set(re.findall(r"python bench/(\w+)\.py", "\n".join(PAGES.values())))
    code = f"import sys; sys.path.insert(0, 'bench'); import {', '.join(sorted(names))}"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_the_readmes_picture_can_be_drawn(tmp_path, pyplot):
    runpy.run_path(shutil.copy(ROOT / "docs" / "images" / "trial.py", tmp_path))
    assert pyplot.imread(tmp_path / "trial.png").std() > 0


@pytest.mark.parametrize("page", PAGES)
def test_no_example_is_in_a_language_that_nothing_runs(page):
    compiled = {"c", "cmake", "cpp", "csharp"} if page == "cpp.md" else set()
    assert {x for x, _ in BLOCK.findall(PAGES[page])} <= {"python", "sh", "text", *compiled}


def test_the_files_and_extras_that_commands_name_exist():
    manual = "\n".join(PAGES.values())
    paths = re.findall(r"(?<![\w/])(?:\.ci|bench|cpp|docs|examples|tests)/[\w./-]*\w", manual)
    assert len(paths) > 50
    assert [x for x in paths if not (ROOT / x).exists()] == []
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = {x for names in re.findall(r'"\.\[(.*?)\]"', manual) for x in names.split(",")}
    assert extras == set(project["optional-dependencies"])


def test_every_paper_that_is_cited_is_listed():
    sources = PAGES["sources.md"].splitlines()
    cited = {
        found
        for text in PAGES.values()
        for found in re.findall(
            r"([A-Z][\w-]+)(?: et al\.|'s)?\s\(?((?:19|20)\d\d)\)", BLOCK.sub("", text)
        )
    }
    assert len(cited) > 30
    assert [x for x in cited if not any(x[0] in y and x[1] in y for y in sources)] == []


def test_the_readme_lists_every_page():
    assert [x for x in PAGES if f"docs/{x})" not in PAGES["README.md"]] == ["README.md"]
