"""Time silvafit beside its peers, check that their estimates agree, and show peak memory."""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import silvafit as sf
from cases import CASES, Case
from measuring import megabytes
from one_fit import LIBRARIES, PACKAGE_MISSING

HERE = Path(__file__).parent
SCRIPTS = ("parcels", "stand")
VARIANTS = {"1 thread": {"SILVAFIT_THREADS": "1"}, "baseline": {"SILVAFIT_KERNEL": "baseline"}}
ROW = "{:<26}{:>10}{:>7}  {:<14}{:>10}{:>7}{:>8}{:>10}"
HEADER = ("case", "ms", "MB", "peer", "ms", "MB", "ratio", "σ differs")

Result = dict[str, float]


def main() -> None:
    names, variants = arguments()
    build = sf.build_info()
    print(f"Kernel {build['kernel']}, {build['threads']} threads. Times are the best of several,")
    print("and memory is the peak above what the process held with its table loaded.\n")
    print(ROW.format(*HEADER) + "".join(f"{name:>10}" for name in variants))
    cases = [(x, place, case) for x in names for place, case in enumerate(CASES.get(x, []))]
    agreed = [compare(*case, variants) for case in cases]
    print("", *(f"{name}: {case.note}" for name, _, case in cases if case.note), sep="\n")
    for name in SCRIPTS:
        if name in names:
            print(flush=True)
            agreed.append(not subprocess.run([sys.executable, HERE / f"{name}.py"]).returncode)
    if not all(agreed):
        sys.exit("Some estimates do not agree.")


def arguments() -> tuple[list[str], dict[str, dict[str, str]]]:
    known = [*CASES, *SCRIPTS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--variants", action="store_true", help="one thread and the baseline too")
    given = parser.parse_args()
    if unknown := [name for name in given.cases if name not in known]:
        parser.error(f"there is no case '{unknown[0]}'; choose from {', '.join(known)}")
    return given.cases or known, VARIANTS if given.variants else {}


def compare(name: str, place: int, case: Case, variants: dict[str, dict[str, str]]) -> bool:
    """Print the case's rows. False if an estimate differs from the peer's."""
    if (frame := case.table()) is None:
        print(f"{name:<26}its table comes with lme4, which is absent")
        return True
    agreed = True
    with TemporaryDirectory() as folder:
        frame.to_pickle(table := Path(folder, "table.pickle"))

        def in_python(library: str, label: str, **environment: str) -> Result | None:
            script = HERE / "one_fit.py"
            return measure(
                [sys.executable, script, library, name, place, label, table], environment
            )

        libraries = [x for x in case.peer.split(" or ") if x in LIBRARIES]
        found = {x: own for x in libraries if (own := in_python(x, ""))}
        fastest, peer = min(found, key=lambda x: found[x]["seconds"], default=case.peer), None
        if found:
            peer = found[fastest] | {"loglik": max(x["loglik"] for x in found.values())}
        if not libraries and shutil.which("Rscript") and has_room(case):
            frame.to_csv(csv := Path(folder, "table.csv"), index=False)
            peer = measure(["Rscript", HERE / "peers.R", name, csv, case.peer_repeats], {})
        for label in case.formulas:
            ours, *others = (
                in_python("silvafit", label, **x) or {} for x in [{}, *variants.values()]
            )
            row = ROW.format(f"{name} {label}", *costs(ours), fastest, *against(ours, peer, case))
            agrees = peer is None or agree(ours, peer, case)
            agreed &= agrees
            print(
                row + "".join(f"{costs(x)[0]:>10}" for x in others) + "  DISAGREE" * (not agrees),
                flush=True,
            )
    return agreed


def has_room(case: Case) -> bool:
    return not case.peer_gigabytes or megabytes("MemAvailable") >= 1024 * case.peer_gigabytes


def measure(command: list[object], environment: dict[str, str]) -> Result | None:
    """None if a package is not installed. Any other failure is an error."""
    words = list(map(str, command))
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode == PACKAGE_MISSING:
        return None
    if done.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr}")
    return dict(json.loads(done.stdout.splitlines()[-1]))


def costs(result: Result) -> tuple[str, str]:
    return f"{1000 * result['seconds']:,.1f}", f"{result.get('megabytes', math.nan):,.0f}"


def against(ours: Result, peer: Result | None, case: Case) -> tuple[str, ...]:
    if peer is None:
        return "absent" if has_room(case) else "no room", "", "", ""
    ratio, gap = peer["seconds"] / ours["seconds"], abs(ours["sigma"] / peer.get("sigma", 1) - 1)
    return *costs(peer), f"{ratio:,.1f}", f"{gap:.0e}"


def agree(ours: Result, peer: Result, case: Case) -> bool:
    same_sigma = math.isclose(ours["sigma"], peer.get("sigma", 1), rel_tol=case.tolerance)
    gain = ours["loglik"] - peer.get("loglik", ours["loglik"])
    # The peers of the families can stop short of the optimum.
    return same_sigma and -case.loglik_tolerance < gain < (
        10 if "family" in case.options else case.loglik_tolerance
    )


if __name__ == "__main__":
    main()
