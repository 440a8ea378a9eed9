"""A process that adds batches, and prints each one's number and revision once it is acknowledged.

usage: python -m mill.writer STORE FIRST COUNT SIZE [LARGEST_FILE]
"""

import resource
import sys

import silvafit as sf
from mill.yard import calibrator, samples


def batch(number, size):
    return samples(size, seed=number, first=number * size)


def main(store, first, count, size, largest_file=None):
    print("ready", flush=True)
    sys.stdin.readline()
    mill = calibrator(store)
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, resource.RLIM_INFINITY))
    for number in range(first, first + count):
        try:
            revision = mill.add(batch(number, size))
        except sf.StoreError as error:
            print(error.reason, mill.revision, flush=True)
            resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
            revision = mill.add(batch(number, size))
        sys.stdout.write(f"{number} {revision}\n")
        sys.stdout.flush()


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
