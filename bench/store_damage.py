"""Flip 2,000 single bits of a store and zero 200 of its sectors, each in a fresh copy. Every call
must give the right answer or a StoreError. `python bench/store_damage.py FLIPS SECTORS SEED`"""

import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import silvafit as sf

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from mill import damage


def main(flips: int = 2000, sectors: int = 200, seed: int = 1) -> None:
    rng = np.random.default_rng(seed)
    with TemporaryDirectory() as folder:
        content = damage.make(path := Path(folder, "mill.sqlite"))
        expected = damage.answers(path, content)
        for spoil, count in (damage.flipped, flips), (damage.zeroed, sectors):
            outcomes, noticed = Counter[str](), 0
            for k in range(count):
                opener = damage.with_its_model if k % 2 else sf.Calibrator.open
                found = damage.answers(path, spoil(content, rng), opener)
                refused = damage.refusals(found, expected)
                outcomes[found["price"].reason if "price" in refused else "the right price"] += 1
                noticed += "verify" in refused
            print(f"{count:,} {spoil.__name__}: {dict(outcomes)}; verify() refuses {noticed}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
