"""Time silvafit beside its peers on simulated tables, and compare their estimates."""

import argparse

import numpy as np

import silvafit as sf
from cases import CASES
from timing import Timing, time_peer, time_silvafit

REPEATS = 20
ROW = "{:<9} {:<11} {:>9}  {:<14} {:>10} {:>7}  {:>15} {:>13} {:>10}"
HEADER = ("case", "model", "silvafit", "peer", "its time", "ratio", "σ", "edf", "fitted gap")
LEGEND = "σ and edf are silvafit's / the peer's; the gap is the RMS difference of fitted values."


def main() -> None:
    names, build = chosen_cases(), sf.build_info()
    print(f"Kernel {build['kernel']}, {build['threads']} threads. Times are the best of several.\n")
    print(ROW.format(*HEADER))
    for name in names:
        run(name)
    notes = [f"{name}: {CASES[name].note}" for name in names if CASES[name].note]
    print("", LEGEND, *notes, sep="\n")


def chosen_cases() -> list[str]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all by default")
    names: list[str] = parser.parse_args().cases
    for name in names:
        if name not in CASES:
            parser.error(f"there is no case '{name}'; choose from {', '.join(CASES)}")
    return names or list(CASES)


def run(name: str) -> None:
    case = CASES[name]
    frame = case.simulate().to_pandas()
    peer = time_peer(name, frame, case.peer_repeats)
    for label, formula in case.formulas.items():
        ours = time_silvafit(formula, frame, REPEATS)
        cells = name, label, milliseconds(ours), case.peer, *comparison(ours, peer)
        print(ROW.format(*cells), flush=True)


def comparison(ours: Timing, peer: Timing | None) -> tuple[str, ...]:
    if peer is None:
        return "absent", "-", f"{ours.sigma:.4f}", f"{ours.edf:.1f}", "-"
    gap = np.sqrt(np.mean(np.subtract(ours.fitted, peer.fitted) ** 2))
    return (
        milliseconds(peer),
        f"{peer.seconds / ours.seconds:.1f}×",
        f"{ours.sigma:.4f} / {peer.sigma:.4f}",
        f"{ours.edf:.1f} / {peer.edf:.1f}",
        f"{gap / peer.sigma:.1%} of σ",
    )


def milliseconds(timing: Timing) -> str:
    return f"{1000 * timing.seconds:,.1f} ms"


if __name__ == "__main__":
    main()
