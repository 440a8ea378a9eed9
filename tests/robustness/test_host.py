"""Life inside a host: fork, threads, Ctrl-C and silence."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Barrier

import numpy as np
import pytest

import silvafit as sf
from silvafit.datasets import simulated_inventory

FORMULA = "y ~ te(d, h, k=6) + (1 + log(d) | plot)"
TABLE = simulated_inventory(rows=20_000)
FEW = {name: column[:200] for name, column in TABLE.items()}
THREADS = 4

posix_only = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")

PREAMBLE = f"""
import contextlib, itertools, os, signal, sys, threading, warnings
import silvafit as sf
from silvafit.datasets import simulated_inventory
table = simulated_inventory(rows=20_000)
def fitted():
    return sf.fit({FORMULA!r}, table, threads=3).fitted.tobytes()
first = fitted()
"""


def run(script):
    """In a process of its own, which must print nothing. The timeout only ends a hang."""
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", PREAMBLE + script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def at_once(job):
    barrier = Barrier(THREADS)

    def together(_):
        barrier.wait()
        return job()

    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(together, range(THREADS)))


@pytest.fixture(autouse=True)
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


@posix_only
def test_a_child_fits_after_a_fork_in_the_middle_of_a_fit():
    run("""
stop = threading.Event()
def keep_fitting():
    while not stop.is_set():
        fitted()
busy = threading.Thread(target=keep_fitting)
busy.start()
statuses = []
for _ in range(4):
    if (child := os.fork()) == 0:
        signal.alarm(60)
        os._exit(fitted() != first)
    statuses.append(os.waitpid(child, 0)[1])
stop.set()
busy.join()
assert statuses == [0] * 4, statuses
""")


@posix_only
def test_ctrl_c_is_heard_inside_the_core_and_the_next_fit_is_whole():
    run("""
from silvafit._native import core
signal.signal(signal.SIGINT, signal.default_int_handler)
solve, started, finished = core.solve, [], []
def interrupted(*arguments):
    started.append(threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start())
    # No Python runs between the core's return and the append, so a late signal would show.
    finished.extend(itertools.starmap(solve, [arguments]))
core.solve = interrupted
with contextlib.suppress(KeyboardInterrupt):
    sf.fit("y ~ ti(d, h, k=45)", table, threads=2)
core.solve = solve
assert started and not finished
assert fitted() == first
""")


def test_a_slope_whose_fourth_power_overflows_does_not_end_the_process():
    run("""
with warnings.catch_warnings(record=True) as said:
    warnings.simplefilter("always")
    fit = sf.fit("y ~ (0 + I(1e100 * d) || plot)", table)
assert not fit.converged and said[0].category is sf.ConvergenceWarning
""")


def test_fits_on_several_threads_at_once_give_the_same_bits():
    def job():
        curve = sf.fit_nonlinear("h ~ a * d^b", FEW)
        return sf.fit(FORMULA, TABLE, threads=2).fitted.tobytes(), dict(curve.coef)

    assert at_once(job) == [job()] * THREADS


def answers(fit):
    arrays = [
        fit.interval(FEW, kind="prediction")["upper"],
        fit.predict(FEW | {"plot": -1}),
        fit.simulate(FEW, draws=20, seed=1),
        fit.coef_cov,
        fit.ranef("plot")["se"],
        fit.effect("te(d, h)")["se"],
        fit.influence()["leverage"],
        sf.stand_total(fit, FEW, plot="plot", plot_area=0.1).se,
    ]
    return [np.asarray(x).tobytes() for x in arrays], str(fit.summary())


def test_threads_share_a_model_from_its_first_use():
    shared = sf.fit(FORMULA, TABLE)
    assert at_once(lambda: answers(shared)) == [answers(sf.fit(FORMULA, TABLE))] * THREADS


def test_nothing_that_a_model_hands_out_or_was_given_can_change_it():
    table = {name: column[:2000].copy() for name, column in TABLE.items()}
    fit = sf.fit(FORMULA, table)
    before = answers(fit), fit.fitted.tolist(), dict(fit.variances)
    handed_out = [fit.fitted, fit.residuals, fit.rows, fit.coef_cov, fit.ranef("plot")["se"]]
    for array in *table.values(), *handed_out:
        if array.flags.writeable:
            array[...] = 0
    for mapping in fit.coef, fit.variances, fit.correlations, fit.term_edf:
        with suppress(TypeError, AttributeError):
            mapping.clear()
    with pytest.raises(AttributeError):
        fit.sigma = 0
    assert (answers(fit), fit.fitted.tolist(), dict(fit.variances)) == before
