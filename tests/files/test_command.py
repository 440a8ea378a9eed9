"""The command gives Python's figures, and one message for a mistake."""

import csv
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import silvafit as sf
from silvafit._command import main
from silvafit._command._arguments import COMMANDS, parser

ROOT = Path(__file__).resolve().parents[2]
FORMULA = "stem + branch ~ s(d) + (1 | site)"


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with trees.csv, new.csv and model.sfm."""
    monkeypatch.chdir(tmp_path)
    for name in "trees.csv", "new.csv":
        shutil.copy(ROOT / "examples" / name, tmp_path)
    sf.fit(FORMULA, pd.read_csv("trees.csv")).save("model.sfm")

    def run(line, status=0):
        try:
            ended = main(shlex.split(line))
        except SystemExit as stop:
            ended = stop.code
        printed = capsys.readouterr()
        assert ended == status, printed.err
        return printed

    return run


def frame(text):
    return pd.read_csv(io.StringIO(text), keep_default_na=False)


def assert_columns(text, table):
    found = frame(text)[list(table)[-4:]]
    expected = table.to_pandas()[list(found)]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-12, check_dtype=False)


def test_the_readme_goes_from_a_file_to_predictions_in_two_commands(tmp_path):
    commands = re.findall(
        r"^silvafit (.*examples/.*)", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE
    )
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = shutil.which("silvafit", path=sysconfig.get_path("scripts"))
    program = [script] if script else [sys.executable, "-m", "silvafit"]
    summary, predictions = (
        subprocess.run([*program, *shlex.split(x)], cwd=tmp_path, capture_output=True, check=True)
        for x in commands
    )
    fit = sf.fit(FORMULA, pd.read_csv(tmp_path / "examples/trees.csv"))
    assert summary.stdout.decode() == f"{fit.summary()}\n"
    expected = fit.interval(pd.read_csv(tmp_path / "examples/new.csv"), kind="prediction")
    assert_columns(predictions.stdout.decode(), expected)
    assert predictions.stdout.startswith(b"tree,site,d,estimate,se,lower,upper\n001,S1,25,")
    assert summary.stderr == predictions.stderr == b""


def test_help_loads_no_numerics():
    entry = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["silvafit"]
    script = f"""
import pkgutil, sys
try:
    pkgutil.resolve_name({entry!r})(["--help"])
finally:
    assert not {{"numpy", "silvafit._native"}} & set(sys.modules)
"""
    assert b"silvafit fit" in subprocess.check_output([sys.executable, "-c", script])


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example_that_is_understood(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    example = re.search(r"^  silvafit (.*)", capsys.readouterr().out, re.MULTILINE)[1]
    assert parser().parse_args(shlex.split(example)).command.startswith(command)


def test_fit_and_show_print_the_summary_under_the_options(shell):
    trees = pd.read_csv("trees.csv")
    fit = sf.fit("stem ~ d", trees, method="ML", variance=sf.VarPower("d"))
    line = "fit 'stem ~ d' trees.csv --method ML --variance 'VarPower(d)' --save m --no-rows"
    assert shell(line).out == f"{fit.summary()}\n"
    assert shell("show m").out == f"{sf.load('m').summary()}\n"
    assert (
        shell("show model.sfm --component stem").out
        == f"{sf.load('model.sfm')['stem'].summary()}\n"
    )
    curve = sf.fit_nonlinear("stem ~ a*d^b", trees, start={"b": 2}, weights="1/d^2")
    line = "fit --nonlinear 'stem ~ a*d^b' trees.csv --start b=2 --weights 1/d^2"
    assert shell(line).out == f"{curve.summary()}\n"


def test_a_curve_takes_random_effects_and_a_power_of_its_fitted_value(shell):
    options = {"parameters": ["a ~ (1 | site)"], "method": "REML", "variance": sf.VarPower()}
    fit = sf.fit_nonlinear("stem ~ a*d^b", "trees.csv", **options)
    line = (
        "fit --nonlinear 'stem ~ a*d^b' trees.csv --parameters 'a ~ (1 | site)' --method REML "
        "--variance 'VarPower()' --save m"
    )
    assert shell(line).out == shell("show m").out == f"{fit.summary()}\n"
    assert_columns(shell("predict m new.csv").out, fit.interval("new.csv"))


def test_equations_with_semicolons_between_are_a_system(shell):
    trees = pd.read_csv("trees.csv")
    trees.assign(plot=trees.index // 3).to_csv("felled.csv", index=False)
    equations, weights = ["stem ~ a*d^b", "branch ~ c*d^e"], {"stem": "1/d^4", "branch": "1/d^4"}
    fit = sf.fit_system(equations, "felled.csv", weights=weights, cluster="plot")
    line = f"fit --nonlinear '{'; '.join(equations)}' felled.csv --weights 1/d^4 --cluster plot"
    line += " --save m"
    assert shell(line).out == f"{fit.summary()}\n"
    assert_columns(shell("predict m new.csv --component stem").out, fit["stem"].interval("new.csv"))


def test_a_family_is_fitted_and_predicts_on_its_link(shell):
    for flags in {"family": "gamma"}, {"link": "log"}:
        fit = sf.fit("stem ~ log(d)", "trees.csv", **flags)
        given = " ".join(f"--{name} {x}" for name, x in flags.items())
        assert shell(f"fit 'stem ~ log(d)' trees.csv {given} --save m").out == f"{fit.summary()}\n"
        assert_columns(
            shell("predict m new.csv --scale link").out, fit.interval("new.csv", scale="link")
        )


def test_predict_takes_standard_input_and_gives_json(shell, monkeypatch):
    text = "d;day;note\n25,5;24.12.2026;Etelä\n;;x\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
    line = "predict model.sfm - --json --component stem --no-random --level 0.9 --errors d=0.5"
    first, second = json.loads(shell(line).out)
    stem = sf.load("model.sfm")["stem"]
    expected = stem.interval({"d": 25.5}, random=False, level=0.9, errors={"d": 0.5})
    given = {"d": 25.5, "day": "2026-12-24", "note": "Etelä"}
    assert first == given | {name: x[0] for name, x in expected.items()}
    assert second == dict.fromkeys(first) | {"note": "x"}


def test_predict_chooses_among_random_terms(shell):
    trees = sf.datasets.simulated_trial().to_pandas()[::10]
    trees.to_csv("trial.csv", index=False)
    shell("fit 'stem ~ poly(d, 2) + (1 | site) + (1 | clone)' trial.csv --save m")
    expected = sf.load("m").interval(trees, random=["clone"])
    assert_columns(shell("predict m trial.csv --random clone").out, expected)


def test_an_equation_with_no_errors_gives_its_estimate_beside_an_earlier_one(shell):
    sf.Equation("stem ~ a*d^2", {"a": 0.5}).save("equation.sfm")
    Path("old.csv").write_text("d,estimate\n4,7\n")
    printed = shell("predict equation.sfm old.csv --no-interval")
    assert printed.out == "d,estimate,estimate_\n4,7,8\n"
    assert "the new one is 'estimate_'" in printed.err


def test_total_prints_its_report_or_a_table(shell):
    Path("plots.csv").write_text("site\nS1\nS2\nS3\nempty\n")
    design = {"plot": "site", "plot_area": 0.05, "stand_area": 12, "plots": "plots.csv"}
    total = sf.stand_total(sf.load("model.sfm"), pd.read_csv("trees.csv"), **design, by="site")
    line = "total model.sfm trees.csv --plot site --plot-area .05 --stand-area 12 --plots plots.csv"
    assert shell(f"{line} --by site").out == f"{total}\n"
    rows = {
        (x["component"], x["group"]): x for x in json.loads(shell(f"{line} --by site --json").out)
    }
    assert rows[None, None]["se"] == total.se
    assert rows["stem", "S2"]["upper"] == total["stem"].groups["upper"][1]


def test_total_takes_an_expression_ratios_post_strata_and_shared_errors(shell):
    Path("plots.csv").write_text("site,forest,zone\nS1,1,a\nS2,0.5,a\nS3,1,b\nS4,0.25,b\n")
    total = sf.stand_total(
        "pi*(d/200)^2",
        "trees.csv",
        **{"plot": "site", "plot_area": 0.05, "plots": "plots.csv", "strata": "zone"},
        per="forest",
        post_stratified=True,
        errors={"d": sf.SharedError(0.5, by="site")},
    )
    line = (
        "total 'pi*(d/200)^2' trees.csv --plot site --plot-area 0.05 --plots plots.csv "
        "--strata zone --per forest --post-stratified --errors 'd=SharedError(0.5, by=site)'"
    )
    assert shell(line).out == f"{total}\n"


def test_change_gives_its_parts(shell):
    trees = pd.read_csv("trees.csv").rename_axis("tree")
    trees[2:].to_csv("before.csv")
    trees.assign(d=(trees.d + 1).clip(upper=trees.d.max()))[:-1].to_csv("after.csv")
    design = {"plot": "site", "tree": "site:tree", "plot_area": 0.05, "years": 5}
    change = sf.stand_change(
        sf.load("model.sfm"), "before.csv", "after.csv", **design, residual_correlation=0.8
    )
    line = (
        "change model.sfm before.csv after.csv --plot site --tree site:tree --plot-area 0.05 "
        "--years 5 --residual-correlation 0.8"
    )
    assert shell(line).out == f"{change}\n"
    rows = frame(shell(f"{line} --output -").out).set_index(["component", "part"])
    assert rows.estimate["", ""] == pytest.approx(change.estimate, rel=1e-14)
    assert rows.se["stem", "loss"] == pytest.approx(change["stem"].loss.se, rel=1e-14)
    trees.assign(d=["seco" if i == 3 else x for i, x in enumerate(trees.d)]).to_csv("after.csv")
    assert "'seco' in line 5 of 'after.csv'" in shell(line, 2).err


def test_names_that_differ_in_case_or_spaces_are_matched_with_a_warning(shell):
    trees = pd.read_csv("trees.csv")
    trees.set_axis(["S ite", "D", "STEM", "branch"], axis=1).to_csv("upper.csv", index=False)
    for line in (
        f"fit '{FORMULA}' {{}}",
        "fit --nonlinear 'stem ~ a*d^b' {}",
        "total model.sfm {} --plot site --plot-area 0.05",
    ):
        printed = shell(line.format("upper.csv"))
        assert printed.out == shell(line.format("trees.csv")).out
        assert "warning: column 'D' of 'upper.csv' is taken for 'd'" in printed.err
    assert shell("predict model.sfm upper.csv").out.startswith("S ite,D,STEM,branch,estimate")
    assert "no column 'd'" in shell("fit 'branch ~ D + log(d)' upper.csv", 2).err


def test_text_names_a_column_of_any_of_the_tables(shell):
    Path("stems.csv").write_text("plot,Part\n1,1.1\n1,1.10\n2,1.1\n")
    Path("plots.csv").write_text("plot\n1\n2\n")
    line = (
        "total 1 stems.csv --plots plots.csv --plot plot --plot-area 1 --by part --text part --json"
    )
    totals = {x["group"]: x["estimate"] for x in json.loads(shell(line).out)}
    assert totals == {None: 1.5, "1.1": 1, "1.10": 0.5}


def test_a_parameter_that_is_named_as_one_is_not_matched(shell):
    pd.read_csv("trees.csv").assign(B=1).to_csv("more.csv", index=False)
    line = "fit --nonlinear 'stem ~ a*d^b' {} --start b=2"
    assert shell(line.format("more.csv")) == shell(line.format("trees.csv"))


def test_a_measured_height_in_another_case_is_not_filled_in(shell):
    height, mass = sf.Equation("h ~ a*d", {"a": 1}), sf.Equation("mass ~ a*h", {"a": 2})
    sf.chain(height, mass).save("chain.sfm")
    Path("stems.csv").write_text("d,H\n10,7\n10,\n")
    assert frame(shell("predict chain.sfm stems.csv --no-interval").out).estimate.tolist() == [
        14,
        20,
    ]


def test_text_stays_text_in_a_spreadsheet(shell):
    notes = ["=1+1", "+A1", "-A1", "@SUM(A1)"]
    pd.DataFrame({"=x": notes, "slope": -1.5, "d": 30}).to_csv("notes.csv", index=False)
    header, *rows = csv.reader(io.StringIO(shell("predict model.sfm notes.csv --no-random").out))
    assert header[0] == "'=x"
    assert [row[:2] for row in rows] == [[f"'{x}", "-1.5"] for x in notes]
    printed = shell("predict model.sfm notes.csv --no-random --json").out
    assert [row["=x"] for row in json.loads(printed)] == notes


def test_an_output_is_written_whole_or_not_at_all(shell, monkeypatch):
    assert shell("predict model.sfm new.csv --output out.csv").out == ""
    whole, files = Path("out.csv").read_text(), sorted(os.listdir())
    assert whole == shell("predict model.sfm new.csv").out

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert (
        "'out.csv': No space left" in shell("predict model.sfm trees.csv --output out.csv", 1).err
    )
    assert (Path("out.csv").read_text(), sorted(os.listdir())) == (whole, files)


MISTAKES = {
    "": "required: COMMAND",
    "fit 'stem ~ d' trees.csv --sav m": "unrecognized arguments: --sav",
    "fit 'stem ~ d' lost.csv": "'lost.csv': No such file",
    "fit 'stem ~ d' model.sfm": "'model.sfm' is a binary file",
    "fit 'stem ~ dbh' trees.csv": "'trees.csv' has no column 'dbh'",
    "fit 'stem ~ d' word.csv": "column 'd' holds text, such as 'seco' in line 5 of 'word.csv'. A",
    "fit 'stem ~ d' days.csv": "line 2: column 'day' has '3/4/2024'.* Give --dates 'dmy' for",
    "fit 'log(stem) ~ d' days.csv --dates dmy": "in line 3 of 'days.csv'",
    "fit 'stem ~ d' trees.csv --separator ab": "separator must be one character",
    "fit 'stem ~ d' trees.csv --start a=1": "--start does not go with a fit without --nonlinear",
    "fit 'stem ~ d' trees.csv --start a": "--start takes NAME=VALUE",
    "fit 'stem ~ a*d' trees.csv --nonlinear --start a=b": "start",
    "fit 'stem ~ d' trees.csv --variance d": r"must be VarPower\(x\)",
    "fit 'stem ~ d' trees.csv --save trees.csv": "is also read, and would be lost",
    "fit 'stem ~ d' trees.csv --save no/m": "'no/m': No such file",
    "predict trees.csv model.sfm": "'trees.csv' is foreign",
    "predict model.sfm new.csv --level 95": "level",
    "predict model.sfm new.csv --component leaf": "It has 'stem', 'branch'",
    "predict model.sfm new.csv --no-interval --seed 1": "--seed does not go with --no-interval",
    "predict model.sfm new.csv --output .": "is a folder",
    "predict model.sfm new.csv --output out.xlsx": "writes CSV or JSON",
    "total model.sfm - --plots - --plot site": "only one table",
    "total modle.sfm trees.csv --plot site": "'modle.sfm': No such file",
    "total 1 trees.csv --plot site --text plot": "'trees.csv' has no column 'plot'",
    "total 1 trees.csv --plot site": "needs plot_area",
    "total d word.csv --plot site --plot-area 1 --plots new.csv": "line 5 of 'word.csv'",
    "total d gaps.csv --plot site --plot-area 1": r"\(line 3 of 'gaps.csv', line 5 of 'gaps.csv'\)",
}


def test_a_mistake_gives_one_message_and_status_2(shell):
    Path("word.csv").write_text("Title\nsite;stem;d\nS1;1;12,5\n\nS1;2;seco\nS2;3;20\nS2;4;9\n")
    Path("days.csv").write_text("day,stem,d\n3/4/2024,1,2\n3/4/2024,0,3\n3/4/2024,2,4\n")
    Path("gaps.csv").write_text("site,d\nS1,10\nS1,\nS2,12\nS2,\n")
    for line, message in MISTAKES.items():
        printed = shell(line, 2)
        assert re.fullmatch(f"silvafit[^\n]*({message})[^\n]*\n", printed.err), printed.err
        assert printed.out == ""
    assert "stem ~ d +" in shell("fit 'stem ~ d +' trees.csv", 2).err
