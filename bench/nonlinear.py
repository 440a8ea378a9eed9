"""A power law on simulated trees: least squares beside R's nls, and with a power variance beside
nlme's gnls. The peers are given the true values to start from, and silvafit none."""

import shutil
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import silvafit as sf

_PEER = """
arguments <- commandArgs(TRUE)
if (arguments[2] == "gnls" && !requireNamespace("nlme", quietly = TRUE)) quit(status = 3)
values <- matrix(readBin(arguments[1], "double", file.size(arguments[1]) / 8), ncol = 2)
trees <- data.frame(d = values[, 1], y = values[, 2])
start <- c(a = 0.1, b = 2.4)
run <- if (arguments[2] == "nls") function() nls(y ~ a * d^b, trees, start) else
  function() nlme::gnls(y ~ a * d^b, trees, start = start, weights = nlme::varPower(form = ~d))
best <- Inf
for (i in 1:3) {
  begun <- Sys.time()
  fit <- run()
  best <- min(best, as.numeric(Sys.time() - begun, units = "secs"))
}
cat(sprintf("%.17g", c(best, coef(fit))))
"""
_PACKAGE_MISSING = 3


def time_peer(peer: str, trees: dict[str, np.ndarray]) -> list[float] | None:
    """Seconds and coefficients; None if the peer is not installed."""
    if shutil.which("Rscript") is None:
        return None
    with TemporaryDirectory() as folder:
        script, table = Path(folder, "peer.R"), Path(folder, "trees")
        script.write_text(_PEER)
        np.concatenate([trees["d"], trees["y"]]).tofile(table)
        done = subprocess.run(["Rscript", script, table, peer], capture_output=True, text=True)
    if done.returncode == _PACKAGE_MISSING:
        return None
    if done.returncode:
        raise RuntimeError(f"{peer} failed:\n{done.stderr}")
    return [float(x) for x in done.stdout.split()]


def compare(peer: str, rows: int) -> None:
    rng = np.random.default_rng(0)
    d = rng.uniform(5, 80, rows)
    trees = {"d": d, "y": 0.1 * d**2.4 * (1 + 0.2 * rng.normal(size=rows))}
    variance, seconds = sf.VarPower("d") if peer == "gnls" else None, []
    for _ in range(3):
        start = time.perf_counter()
        fit = sf.fit_nonlinear("y ~ a*d^b", trees, variance=variance)
        seconds.append(time.perf_counter() - start)
    report = f"{rows:>9,} rows  silvafit {min(seconds):.4f} s  {peer}"
    if (theirs := time_peer(peer, trees)) is None:
        print(report, "absent")
        return
    gap = max(abs(fit.coef[x] - v) / fit.coef_se[x] for x, v in zip("ab", theirs[1:], strict=True))
    if gap > 0.05:
        raise RuntimeError(f"{peer} differs by {gap:.3g} standard errors on {rows} rows")
    print(f"{report} {theirs[0]:.4f} s  ratio {theirs[0] / min(seconds):.1f}  gap {gap:.0e} se")


def main() -> None:
    for peer, rows in ("nls", 100), ("nls", 1_000_000), ("gnls", 100), ("gnls", 100_000):
        compare(peer, rows)


if __name__ == "__main__":
    main()
