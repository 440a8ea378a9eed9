"""From a tree list to a stand's total."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Array, Positions
from .._formula import check_labels, parse_expression
from .._model import Model, Request, crossed_cells, with_errors
from .._nonlinear import Equation
from .._table import Source, as_source
from ._estimate import Method, predicted
from ._inventory import Plots, read_inventory
from ._labels import crossed, factor_of, labels_of, refuse_rows
from ._results import StandTotal
from ._stand import Cells, Stand, Sum


def stand_total(
    model: Model | str,
    trees: Any,
    *,
    plot: str | None = None,
    plot_area: float | str | None = None,
    stand_area: float | str | Mapping[Any, float] | None = None,
    plots: Any = None,
    strata: str | None = None,
    expansion: str | None = None,
    by: str | None = None,
    per: str | None = None,
    post_stratified: bool | str = False,
    finite_population: bool = False,
    method: str = "analytic",
    errors: Mapping[str, Any] | None = None,
    draws: int = 10_000,
    seed: int | None = None,
    level: float = 0.95,
    correction: str = "normal",
    random: bool = True,
    threads: int | None = None,
    progress: bool | None = None,
) -> StandTotal:
    """The mean of the plots' values per unit area, times `stand_area` if given, with its errors.

    `model` may be an expression, which is exact: "1" counts trees. `plot` names the column of
    plots, or crossed ones as in "zone:plot", and `plot_area` is a number or a column. `plots` is a
    table of all plots, so that empty ones count. `strata` names a column; `stand_area` is then a
    dict or a column of their areas, without which strata weigh as their numbers of plots.
    `expansion` names a column of how many trees each stands for: in its plot, or per unit area
    without `plot_area`. A row with expansion 0 only says that its plot exists. Without
    `plot` the trees are all that there are, and the estimate is their sum.

    `by` names a column of either table, or crossed expressions, whose groups' parts of the estimate
    are wanted too. `per` names a column of `plots`, to whose total the estimate is a ratio.
    `post_stratified` says that the plots were drawn without regard to the strata: over the whole
    area, or within each group of a column.

    `method="monte_carlo"` simulates the same four variances as the formulas give. The estimate is
    the same by either method: on the original scale, with its bias corrected.
    """
    given, model = model, as_model(model, "stand_total")
    how = Method(method, draws, seed, level, threads, progress).checked()
    source, census = as_source(trees), plot is None
    if plot is None:
        if (
            any(x is not None for x in (plot_area, stand_area, plots, strata, per))
            or finite_population
        ):
            raise TypeError("a design of plots needs plot, the column that names each tree's plot.")
        plot, plot_area = "_" * max(map(len, source.names), default=0) + "_", 1
        source, plots = source.with_columns({plot: np.ones(source.n, int)}), {plot: [1]}
    found = Plots(source, plot, plots, expansion)
    inventory, density = read_inventory(
        found, plot_area, stand_area, strata, per, post_stratified, finite_population
    )
    of_tree = found.of_row
    if found.empty.any():
        rows = np.flatnonzero(~found.empty)
        source, of_tree, density = source.take(rows), of_tree[rows], density[rows]
    request = request_for(model, source, found.joined(source, of_tree), correction, random, errors)
    check_expression(given, source)
    group, labels = groups_of(by, source, found, of_tree)
    width = max(len(labels), 1)
    of_row, keys = crossed_cells(of_tree, len(found.names), group, width)
    cells, ones = Cells(of_row, density, keys // width), np.ones(len(keys))
    stand = Stand(source, cells, inventory, request, labels, [Sum(ones, [(ones, keys % width)])])
    heading = f"{inventory.unit}, from {source.n:,} trees on {inventory.extent}"
    heading = f"summed over {source.n:,} rows" if census else heading
    return how.totals("stand_total", model, stand, predicted(model, stand), [heading])[0]


def as_model(model: Any, job: str) -> Model:
    """An expression is an equation with no error of its own."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise TypeError(
            f"{job} takes a model or an expression and then the trees, not a "
            f"{type(model).__name__}."
        )
    text = parse_expression(model).text
    response = "number of trees" if text == "1" else f"sum of {text.replace('`', '')}"
    return Equation(f"`{response}` ~ {text}", {}, sigma=0, se={})


def check_expression(model: Model | str, trees: Source) -> None:
    """A misspelt label in species == "oak" would give a total of zero."""
    if isinstance(model, str) and trees.n:
        check_labels(parse_expression(model), lambda task, _: task(trees))


def request_for(
    model: Model, trees: Source, joined: Source, correction: str, random: bool, errors: Any
) -> Request:
    """Refuses the trees that lack a prediction or its error."""
    request = Request("prediction", "original", correction, random).checked()
    if (lacking := model._complete_rows(trees, random).lacking).any():
        gaps = {x: trees.missing(x) for x in model._inputs(random) if x in trees}
        names = [repr(x) for x, gap in gaps.items() if gap is not None and gap[lacking].any()]
        cure = (
            "A total leaves nothing out, so fill them in, as chain() can. A row that stands for an "
            "empty plot needs expansion 0, or its plot a row in plots."
        )
        refuse_rows(lacking, trees, f"no prediction, for want of {' or '.join(names)}", cure=cure)
    if trees.n:
        unknown = model._lacks_variance(trees, random)
        refuse_rows(unknown, trees, "no residual variance, for want of a weight or a group")
    return with_errors(request, errors, trees, model._measured_inputs(random), joined)


def groups_of(
    by: str | None, trees: Source, plots: Plots, of_tree: Positions
) -> tuple[Positions, Array]:
    """Each tree's, and their labels. Groups of plots include those that have no trees."""
    if by is None:
        return np.zeros(trees.n, np.intp), np.empty(0)
    variables, source = crossed(by, "by", trees, plots.table), plots.joined(trees, of_tree)
    columns = [name for x in variables for name in x.columns]
    if plots.table and all(name in plots.table and name not in trees for name in columns):
        source = plots.table
    groups = factor_of(variables, source)
    codes = groups.codes[of_tree] if source is plots.table else groups.codes
    refuse_rows(codes < 0, trees, f"no group in {by!r}")
    return codes.astype(np.intp), labels_of(variables, source, groups.levels)
