"""Load damaged model files, most with a repaired checksum, and use those that load.

python bench/fuzz_loader.py                       two minutes, from seed 1,000
python bench/fuzz_loader.py --first 5 --count 1   one seed again

A file must give a model or a refusal by name, within a 2 GB cap on memory where the system has
one. After a crash, the seed that was being tried is the name of the file in the printed folder.
"""

import argparse
import faulthandler
import random
import sys
import time
import traceback
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from saving.mutations import mutated, outcome

MEMORY = 2_000_000_000


def cap_memory() -> None:
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))


def tried(seed: int, folder: Path) -> str:
    path, content = folder / f"{seed}.sfm", mutated(random.Random(seed))
    try:
        return outcome(content, path)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        print(f"seed {seed}: {error!r:.150} at {Path(place.filename).name}:{place.lineno}")
        return "FAILED"
    finally:
        path.unlink()


def main() -> int:
    parser = argparse.ArgumentParser(description="Fuzz the loader of model files.")
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--count", type=int, default=10**9)
    options = parser.parse_args()
    faulthandler.enable()
    cap_memory()
    found: Counter[str] = Counter()
    end, slowest = time.monotonic() + options.seconds, 0.0
    with TemporaryDirectory() as folder:
        print(f"working in {folder}", flush=True)
        for seed in range(options.first, options.first + options.count):
            if (start := time.monotonic()) > end:
                break
            found[tried(seed, Path(folder))] += 1
            slowest = max(slowest, time.monotonic() - start)
    counts = ", ".join(f"{count:,} {word}" for word, count in found.most_common())
    print(f"{found.total():,} files: {counts}. The slowest took {slowest:.2f} s.")
    return int("FAILED" in found)


if __name__ == "__main__":
    sys.exit(main())
