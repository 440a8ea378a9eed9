"""The benchmark's cases. To add one, add an entry here and its peer's model to peers.R."""

from collections.abc import Callable
from dataclasses import dataclass

from silvafit import Table
from silvafit.datasets import simulated_trial


@dataclass(frozen=True)
class Case:
    """Our formulas, by their rows' labels, against the peer that peers.R has for the case."""

    simulate: Callable[[], Table]
    formulas: dict[str, str]
    peer: str
    peer_repeats: int
    note: str = ""


CASES = {
    "clones": Case(
        simulated_trial,
        {
            "psanova": "total ~ clone + psanova(d, h, by=clone) + (1 | site/block)",
            "s + s + ti": "total ~ clone + s(d, by=clone) + s(h, by=clone) + ti(d, h, by=clone)"
            " + (1 | site/block)",
        },
        peer="bam",
        peer_repeats=3,
        note="bam has no psanova, and drops some columns of s + s + ti, so its model is smaller.",
    ),
    "additive": Case(
        simulated_trial,
        {"s + s": "total ~ clone + s(d) + s(h) + (1 | site/block)"},
        peer="bam, discrete",
        peer_repeats=20,
    ),
}
