"""The minimum of a smooth and costly function of one number."""

import math
from collections.abc import Callable

_GOLDEN = (3 - math.sqrt(5)) / 2
_MOST_STEPS = 100


def minimise(
    function: Callable[[float], float], start: float, step: float, limit: float, tolerance: float
) -> float:
    """A local minimum within ±`limit`, or that bound if the function falls all the way to it."""
    values: dict[float, float] = {}

    def visit(x: float) -> None:
        if (x := max(-limit, min(limit, x))) not in values:
            value = function(x)
            values[x] = math.inf if math.isnan(value) else value

    start = max(step - limit, min(limit - step, start))
    visit(start)
    visit(start + step)
    widths = [math.inf, math.inf, math.inf]
    for _ in range(_MOST_STEPS):
        best = min(values, key=values.__getitem__)
        below = max((x for x in values if x < best), default=None)
        above = min((x for x in values if x > best), default=None)
        if below is None or above is None:
            neighbour = above if below is None else below
            assert neighbour is not None
            if abs(best) < limit:
                visit(_outwards(values, best, neighbour))
            elif abs(best - neighbour) > 2 * math.sqrt(tolerance):
                visit(best + math.copysign(math.sqrt(tolerance), neighbour - best))
            else:
                break
            continue
        target = _vertex(values)
        wider = above - best if above - best > best - below else below - best
        second, third = sorted(values, key=values.__getitem__)[1:3]
        # A parabola misplaces the minimum by about the product of its other points' distances.
        trusted = abs((second - best) * (third - best)) < tolerance
        if (abs(target - best) < tolerance and trusted) or above - below < 4 * tolerance:
            return target if below < target < above else best
        if abs(target - best) < tolerance:
            target = best + math.copysign(min(math.sqrt(tolerance), abs(wider)) / 2, wider)
        elif not below < target < above or abs(target - best) > widths[-3] / 2:
            # Parabolas can creep; a golden section step is sure to narrow the bracket.
            target = best + _GOLDEN * wider
        widths.append(abs(target - best))
        visit(target)
    return min(values, key=values.__getitem__)


def _outwards(values: dict[float, float], best: float, neighbour: float) -> float:
    """The next point on the open side of the best one."""
    stride = best - neighbour
    reach = (_vertex(values) - best) / stride if len(values) > 2 else math.nan
    return best + stride * (min(max(reach, 0.5), 4) if math.isfinite(reach) else 1.5)


def _vertex(values: dict[float, float]) -> float:
    """Of the parabola through the three lowest points; NaN unless it opens upwards."""
    a, b, c = sorted(values, key=values.__getitem__)[:3]
    first, second = (values[b] - values[a]) / (b - a), (values[c] - values[a]) / (c - a)
    curvature = (second - first) / (c - b)
    return (a + b) / 2 - first / (2 * curvature) if 0 < curvature < math.inf else math.nan
