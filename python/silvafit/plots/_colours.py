"""Colours that the colour-blind can tell apart."""

# From the palette of Okabe and Ito, and Paul Tol's "muted".
_FEW = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MORE = (
    *("#332288", "#CC6677", "#117733", "#88CCEE", "#882255"),
    *("#DDCC77", "#44AA99", "#999933", "#AA4499"),
)
BLUE, VERMILION = _FEW[:2]
GREY, BLACK = "#777777", "#222222"
MOST_COLOURS = len(_MORE)
DASHES = ("-", "--", ":", "-.")


def colours(count: int) -> list[str]:
    """One for each series; the same for all if they are too many to tell apart."""
    if count > MOST_COLOURS:
        return [BLUE] * count
    return list((_FEW if count <= len(_FEW) else _MORE)[:count])
