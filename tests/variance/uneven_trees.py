"""Simulated trees whose errors grow with their size. Run as a script, it prints them for R."""

import numpy as np


def uneven_trees(rows=150, seed=4):
    rng = np.random.default_rng(seed)
    plot, d = np.arange(rows) % 10, rng.uniform(5, 50, rows)
    shift = rng.normal(0, 4, 10)[plot] + rng.normal(0, 0.4, 10)[plot] * d
    sd = 0.15 * d**1.3
    return {
        "plot": plot,
        "d": d,
        "w": rng.uniform(0.5, 2, rows),
        "stem": 0.2 * d**2 + shift + rng.normal(0, sd),
        "crown": 5 + 0.8 * d + rng.normal(0, sd / 3),
    }


if __name__ == "__main__":
    trees = uneven_trees()
    print(",".join(trees))
    for row in zip(*trees.values(), strict=True):
        print(",".join(f"{x:.17g}" for x in row))
