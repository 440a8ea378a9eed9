"""Time silvafit beside its peers, check that their estimates agree, and show peak memory."""

import argparse
import json
import math
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import silvafit as sf
from cases import CASES, Case
from one_fit import LIBRARIES, PACKAGE_MISSING

HERE = Path(__file__).parent
SCRIPTS = ("parcels", "stand")
VARIANTS = {"1 thread": {"SILVAFIT_THREADS": "1"}, "baseline": {"SILVAFIT_KERNEL": "baseline"}}
GIGABYTES, MINUTES = 16, 10  # The most that one process may take.
ROW = "{:<26}{:>10}{:>7}  {:<14}{:>10}{:>7}{:>8}{:>10}"
HEADER = ("case", "ms", "MB", "peer", "ms", "MB", "ratio", "σ differs")

Result = dict[str, float]


def main() -> None:
    names, variants = arguments()
    build = sf.build_info()
    print(f"Kernel {build['kernel']}, {build['threads']} threads. Times are the best of several,")
    print("and memory is the peak above what the process held with its table loaded.\n")
    print(ROW.format(*HEADER) + "".join(f"{name:>10}" for name in variants))
    cases = {name: CASES[name] for name in names if name in CASES}
    agreed = [compare(*case, variants) for case in cases.items()]
    print("", *(f"{name}: {case.note}" for name, case in cases.items() if case.note), sep="\n")
    for name in SCRIPTS:
        if name in names:
            done = capped([sys.executable, HERE / f"{name}.py"], {})
            print("", done.stdout + done.stderr, sep="\n", end="")
            agreed.append(not done.returncode)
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


def compare(name: str, case: Case, variants: dict[str, dict[str, str]]) -> bool:
    """Print the case's rows: ours beside the fastest peer, then the slower peers. False if an
    estimate differs from the peers'."""
    if (frame := case.table()) is None:
        print(f"{name:<26}its table comes with lme4, which is absent")
        return True
    agreed = True
    with TemporaryDirectory() as folder:
        frame.to_pickle(table := Path(folder, "table.pickle"))

        def timed(library: str, label: str = "", **environment: str) -> Result:
            if library in LIBRARIES:
                command = [sys.executable, HERE / "one_fit.py", library, name, label, table]
                return measure(command, environment)
            frame.to_csv(csv := Path(folder, "table.csv"), index=False)
            return measure(["Rscript", HERE / "peers.R", name, csv, case.peer_repeats], {})

        peers = {x: timed(x) for x in case.peers}
        fastest, *slower = sorted(peers, key=lambda x: peers[x].get("seconds", math.inf))
        for label in case.formulas:
            ours, *others = (timed("silvafit", label, **x) for x in [{}, *variants.values()])
            row = ROW.format(
                f"{name} {label}", *costs(ours), fastest, *against(ours, peers[fastest])
            )
            agreed &= (agrees := agree(ours, list(peers.values()), case))
            more = "".join(f"{costs(x)[0]:>10}" for x in others)
            print(row + more + "  DISAGREE" * (not agrees), flush=True)
        for x in slower:
            print(ROW.format("", "", "", x, *against(ours, peers[x])), flush=True)
    return agreed


def capped(command: list[object], environment: dict[str, str]) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        env=os.environ | environment,
        timeout=60 * MINUTES,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (GIGABYTES << 30,) * 2),
    )


def measure(command: list[object], environment: dict[str, str]) -> Result:
    """Empty if a program or a package is not installed. Any other failure is an error."""
    if shutil.which(str(command[0])) is None:
        return {}
    done = capped(command, environment)
    if done.returncode == PACKAGE_MISSING:
        return {}
    if done.returncode:
        sys.exit(f"{' '.join(done.args)} failed:\n{done.stderr}")
    return dict(json.loads(done.stdout.splitlines()[-1]))


def costs(result: Result) -> tuple[str, str]:
    return f"{1000 * result['seconds']:,.1f}", f"{result.get('megabytes', math.nan):,.0f}"


def against(ours: Result, peer: Result) -> tuple[str, ...]:
    if not peer:
        return "absent", "", "", ""
    gap = f"{abs(ours['sigma'] / peer['sigma'] - 1):.0e}" if "sigma" in peer else ""
    return *costs(peer), f"{peer['seconds'] / ours['seconds']:,.1f}", gap


def agree(ours: Result, peers: list[Result], case: Case) -> bool:
    sigmas, logliks = ([x[name] for x in peers if name in x] for name in ("sigma", "loglik"))
    gain = ours["loglik"] - max(logliks, default=ours["loglik"])
    # The peers of the families can stop short of the optimum.
    most = 10 if "family" in case.options else case.loglik_tolerance
    same_sigma = all(math.isclose(ours["sigma"], x, rel_tol=case.tolerance) for x in sigmas)
    return same_sigma and -case.loglik_tolerance < gain < most


if __name__ == "__main__":
    main()
