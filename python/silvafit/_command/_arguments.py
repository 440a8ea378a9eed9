"""The commands and their flags. A flag is the Python option of its name, with the same default."""

import argparse
import re
from typing import Any, NoReturn

from .._version import VERSION


def number_or_column(text: str) -> float | str:
    return float(text) if re.fullmatch(r"[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?", text) else text


def _separator(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


class _Pairs(argparse.Action):
    """Gathers each NAME=VALUE into a dict."""

    def __call__(self, parser: Any, options: Any, text: Any, flag: Any = None) -> None:
        name, _, value = text.partition("=")
        if not name or not value:
            parser.error(f"{flag} takes NAME=VALUE, not {text!r}")
        vars(options).setdefault(self.dest, {})[name.strip()] = number_or_column(value.strip())


def _flag(metavar: str | None, help: str, **how: Any) -> dict[str, Any]:
    return {"help": help, **({"metavar": metavar} if metavar else {"action": "store_true"}), **how}


def _off(option: str, help: str) -> dict[str, Any]:
    return _flag(None, help, action="store_false", dest=option)


TABLES = ("data", "trees", "before", "after", "samples", "parcels", "plots")
_TABLE = "CSV or other text, a workbook, Parquet, or - for standard input"
# A name after a colon tells apart the flags that mean different things to different commands.
ARGUMENTS = {
    "formula": _flag("FORMULA", "as in R, in quotes"),
    "model": _flag("MODEL", "a file from fit --save"),
    "model:stand": _flag("MODEL", "a file from fit --save, or an expression: 1 counts trees"),
    "models": _flag(
        "MODEL", "a file from fit --save, or LABEL=FILE for each of the first --by", nargs="+"
    ),
    "ids": _flag("ID", "as audit --samples shows it", nargs="+"),
    "store": _flag("STORE", "the mill's SQLite file"),
    "path": _flag("FILE", "the file to write"),
    **{name: _flag(name.upper(), _TABLE) for name in TABLES},
    "--separator": _flag("CHARACTER", "such as ';', tab or space", type=_separator),
    "--decimal": _flag("MARK", ". or ,"),
    "--encoding": _flag("NAME", "such as cp1250"),
    "--header": _flag("LINE", "the line of the columns' names, from 1", type=int),
    "--dates": _flag("ORDER", "dmy, mdy or ymd"),
    "--sheet": _flag("NAME", "of a workbook, or its number from 1"),
    "--text": _flag("NAME", "a column to keep as labels; may be repeated", action="append"),
    "--output": _flag("FILE", "write the table here, whole or not at all; - is standard output"),
    "--json": _flag(None, "write the table as a list of objects, and not as CSV"),
    "--save": _flag("FILE", "keep the model, for the other commands"),
    "--no-rows": _off("rows", "leave the fitted rows out of that file"),
    "--weights": _flag("COLUMN", "or an expression, such as '1/d^4'"),
    "--variance": _flag("MODEL", "'VarPower(d)', 'VarGroups(site)' or 'VarSmooth(d)'"),
    "--method": _flag("NAME", "REML or ML"),
    "--family": _flag("NAME", "gaussian, gamma, tweedie, poisson, negative_binomial or binomial"),
    "--link": _flag("NAME", "identity, log, logit or cloglog"),
    "--missing": _flag("WHAT", "drop or raise"),
    "--nonlinear": _flag(
        None,
        "the formula is an equation such as 'mass ~ a*d^b', or a system of them with ; between",
    ),
    "--parameters": _flag("FORMULA", "such as 'a ~ (1 | plot)'; may be repeated", action="append"),
    "--cluster": _flag("COLUMN", "of a system's trees that err together"),
    "--start": _flag("NAME=VALUE", "of a parameter; may be repeated", action=_Pairs),
    "--threads": _flag("N", "the most to use", type=int),
    "--component": _flag("NAME", "one component, in place of the total"),
    "--kind": _flag("KIND", "confidence, or prediction for a new observation"),
    "--no-interval": _off("interval", "give the estimate alone"),
    "--level": _flag("P", "of the interval, such as 0.95", type=float),
    "--scale": _flag("SCALE", "model, link, or original to undo the left side's transform"),
    "--correction": _flag("NAME", "of that bias: normal, smearing, delta or none"),
    "--random": _flag("TERM", "the only random terms whose levels count", nargs="+"),
    "--no-random": _off("random", "take every level of a random term as unseen"),
    "--method:errors": _flag("NAME", "analytic or monte_carlo"),
    "--errors": _flag(
        "NAME=SD",
        "of an input, or 'NAME=SharedError(SD, by=species)'; may be repeated",
        action=_Pairs,
    ),
    "--draws": _flag("N", "of a simulation", type=int),
    "--seed": _flag("N", "repeats a simulation", type=int),
    "--plot": _flag("COLUMN", "of the plots", required=True),
    "--plot-area": _flag("COLUMN", "or a number", type=number_or_column),
    "--stand-area": _flag("COLUMN", "or a number", type=number_or_column),
    "--plots": _flag("TABLE", "of all the plots, so that empty ones count"),
    "--strata": _flag("COLUMN", "of the strata"),
    "--expansion": _flag("COLUMN", "of how many trees each stands for"),
    "--by": _flag("COLUMN", "or an expression, for the totals of its groups too"),
    "--per": _flag("COLUMN", "of --plots, by whose total to divide"),
    "--post-stratified": _flag(
        "COLUMN",
        "the plots were drawn without regard to the strata; within each of this column's groups, "
        "if given",
        nargs="?",
        const=True,
    ),
    "--tree": _flag(
        "COLUMN", "that tells a tree, or crossed ones such as plot:tree", required=True
    ),
    "--years": _flag("COLUMN", "or a number, for the change per year", type=number_or_column),
    "--residual-correlation": _flag("R", "of a tree at the two dates", type=float),
    "--finite-population": _flag(None, "allow for the share of the stand that was measured"),
    "--date": _flag("NAME", "the column of the day of delivery"),
    "--by:series": _flag(
        "NAME", "a column in which samples and parcels must agree; may be repeated", action="append"
    ),
    "--weeks": _flag("N", "how many weeks of samples count", type=int),
    "--timezone": _flag("ZONE", "such as Europe/Helsinki"),
    "--scheme": _flag("NAME", "running or calendar"),
    "--variance:weeks": _flag("V", "of the week effects, in place of the fit's", type=float),
    "--rho": _flag("R", "their correlation, likewise", type=float),
    "--timeout": _flag("SECONDS", "to wait for another program's lock", type=float),
    "--id": _flag("COLUMN", "of the samples' ids; may be repeated", action="append"),
    "--batch": _flag("NAME", "of this delivery, so that sending it again changes nothing"),
    "--no-replace": _off("replace", "refuse an id that the store has"),
    "--outliers": _flag("WHAT", "warn or refuse"),
    "--mass": _flag("COLUMN", "of the parcels' masses, which gives their volumes"),
    "--as-of": _flag("COLUMN", "or one revision, stamp or time: the store as it was then"),
    "--as-of:one": _flag("WHEN", "a revision, a stamp or a time: the store as it was then"),
    "--min-samples": _flag("N", "warn of parcels that have fewer", type=int),
    "--by:groups": _flag("COLUMN", "for a row for each group; may be repeated", action="append"),
    "--samples": _flag(None, "list the samples that count, and not the revisions", dest="listed"),
    "--known": _flag("COLUMN", "of the day on which each result arrived"),
    "--start:date": _flag("DATE", "earlier rows calibrate, but are not scored"),
}
_READING = "--separator --decimal --encoding --header --dates --sheet --text"
_WRITING = "--output --json"
_ERRORS = "--level --correction --random --no-random --method:errors --errors --draws --seed"
_DESIGN = (
    "--plot --plot-area --stand-area --plots --strata --expansion --by --per --post-stratified "
    f"--finite-population --component {_ERRORS} --threads {_WRITING}"
)
_PRICING = f"--mass --as-of --min-samples --level {_WRITING}"
# Each command's purpose, example and arguments.
COMMANDS = {
    "fit": (
        "fit a model and print its summary",
        '"stem + branch ~ s(d) + (1 | site)" trees.csv --save model.sfm',
        "formula data --save --no-rows --weights --variance --family --link --method --missing "
        "--nonlinear --start --parameters --cluster --threads",
    ),
    "predict": (
        "add estimates and intervals to a table",
        "model.sfm new.csv --kind prediction --output out.csv",
        f"model data --kind --no-interval --scale --component --weights {_ERRORS} {_WRITING}",
    ),
    "show": ("print a saved model's summary", "model.sfm", "model --component"),
    "total": (
        "estimate a stand's total from its plots",
        "model.sfm trees.csv --plot plot --plot-area 0.05",
        f"model:stand trees {_DESIGN}",
    ),
    "change": (
        "estimate a stand's change between two inventories",
        "model.sfm 2019.csv 2024.csv --plot plot --tree plot:tree --plot-area 0.05 --years 5",
        f"model:stand before after --tree --years --residual-correlation {_DESIGN}",
    ),
    "mill": ("calibrate a mill's green density, and price its parcels", "", ""),
    "mill init": (
        "make a store",
        "store.sqlite model.sfm",
        "store models --date --by:series --weeks --timezone --scheme --variance:weeks --rho",
    ),
    "mill add": (
        "store samples, all or none, and print the revision",
        "store.sqlite samples.csv --id ticket --batch 2026-12-24",
        "store samples --id --batch --no-replace --outliers",
    ),
    "mill remove": ("withdraw samples, and print the revision", "store.sqlite T104", "store ids"),
    "mill price": (
        "add densities and volumes to a table of parcels",
        "store.sqlite parcels.csv --mass kg",
        f"store parcels {_PRICING}",
    ),
    "mill total": (
        "total the parcels' volumes, with their error",
        "store.sqlite parcels.csv --mass kg --by supplier",
        f"store parcels --by:groups {_PRICING}",
    ),
    "mill stamp": ("print the stamp for an invoice", "store.sqlite", "store --as-of:one"),
    "mill audit": (
        "list the revisions",
        "store.sqlite",
        f"store --samples --as-of:one {_WRITING}",
    ),
    "mill adopt": (
        "move to a refitted model, and print the revision",
        "store.sqlite refit.sfm",
        "store models --variance:weeks --rho",
    ),
    "mill backtest": (
        "score the fixed and the calibrated prediction on past samples",
        "store.sqlite history.csv --start 2025-01-01",
        f"store samples --known --start:date --by:groups --level {_WRITING}",
    ),
    "mill verify": ("check every row against its checksum", "store.sqlite", "store"),
    "mill backup": ("write a verified copy", "store.sqlite backup.sqlite", "store path"),
    "mill snapshot": (
        "write a model that prices as the store does",
        "store.sqlite today.sfm",
        "store path --as-of:one",
    ),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            **options,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="silvafit", description="Statistics for trees and timber.", epilog=_examples("")
    )
    top.add_argument("--version", action="version", version=f"silvafit {VERSION}")
    groups = {"": top.add_subparsers(metavar="COMMAND", required=True)}
    for command, (purpose, _, listed) in COMMANDS.items():
        group, _, name = command.rpartition(" ")
        own = groups[group].add_parser(
            name, help=purpose, description=f"{purpose.capitalize()}.", epilog=_examples(command)
        )
        if not listed:
            groups[name] = own.add_subparsers(metavar="COMMAND", required=True)
            continue
        own.set_defaults(command=command)
        for key in listed.split() + ["--timeout"] * (group == "mill"):
            own.add_argument(key.partition(":")[0], **ARGUMENTS[key])
        if set(TABLES).intersection(listed.split()):
            reading = own.add_argument_group("reading tables, where the file does not show how")
            for key in _READING.split():
                reading.add_argument(key, **ARGUMENTS[key])
    return top


def _examples(start: str) -> str:
    lines = [
        f"  silvafit {x} {y}" for x, (_, y, _) in COMMANDS.items() if y and x.startswith(start)
    ]
    return "\n".join([f"example{'s' * (len(lines) > 1)}:", *lines])
