"""Variance ratios a small step away from given ones, for showing that those are an optimum."""

import numpy as np

from oracle.blocks import Grouped


def ratios_of(fit):
    """A correlation with an effect of variance zero may be NaN; it has no bearing on G."""
    ratios = {key: variance / fit.sigma**2 for key, variance in fit.variances.items()}
    return ratios | {pair: float(np.nan_to_num(rho)) for pair, rho in fit.correlations.items()}


def neighbours(design, ratios, step=0.01):
    """Pairs of a description and the ratios with one of them moved; never none."""
    found = []
    for key, value in ratios.items():
        if isinstance(key, tuple):
            moves = np.clip([value - step, value + step], -1, 1)
        elif value > 0:
            moves = [value * (1 - step), value * (1 + step)]
        else:
            moves = [_just_off_zero(design, ratios, key)]
        for moved in moves:
            if _is_covariance(design, ratios | {key: moved}):
                found.append((f"{key} from {value:g} to {moved:g}", ratios | {key: moved}))
    assert found, "no step leads to a covariance matrix"
    return found


def _just_off_zero(design, ratios, key):
    """The largest power of ten that adds under 0.1 to tr(WV), whatever the term's units."""
    blocks = [(b, b.columns(design.data)) for b in design.penalised if key in b.keys]

    def trace(value):
        scaled = np.hstack([z @ block.root(ratios | {key: value}) for block, z in blocks])
        return design.weights @ np.sum(scaled**2, axis=1)

    limit = trace(0.0) + 0.1
    return next(value for value in 10.0 ** -np.arange(30) if trace(value) < limit)


def _is_covariance(design, ratios):
    grouped = (block for block in design.penalised if isinstance(block, Grouped))
    return all(np.linalg.eigvalsh(block.correlation(ratios))[0] > -1e-12 for block in grouped)
