"""Limits on the input, checked before the work starts. Assign to one to change it for a program."""

from bayesmap.errors import InputError

#: Size of an input file, and of what it unpacks to.
FILE_BYTES = 1_000_000_000
#: Rows of a table, and areas of a graph.
ROWS = 10_000_000
#: Columns of a table.
COLUMNS = 5_000
#: Periods from the earliest to the latest, empty ones included.
PERIODS = 20_000
#: Links of a graph, each pair counted twice.
LINKS = 50_000_000
#: Characters in a formula.
FORMULA_LENGTH = 5_000
#: Brackets inside one another in a formula.
FORMULA_NESTING = 20
#: Coefficients that a formula expands to.
COEFFICIENTS = 1_000
#: Rows times coefficients.
DESIGN_CELLS = 100_000_000
#: Counts that the range of one suppressed count spans.
SUPPRESSED_RANGE = 1_000
#: Space that the draws of one fit take.
DRAW_BYTES = 8_000_000_000
#: Memory that they may take before the rest go to temporary files.
DRAW_MEMORY = 1_500_000_000
#: Chains of one fit.
CHAINS = 256
#: Cells of a partition model.
CELLS = 5_000
#: Cells in the mesh of a Matérn field.
MESH = 250_000
#: Levels of a factor in ``by=``.
COPIES = 100
#: Levels of the column in ``across=``.
DISEASES = 40
#: The square of that number times the values of one level's field, to which the sampler's memory is proportional.
CORRELATED_VALUES = 2_000_000
#: Cells along the longer side of a surface's grid.
GRID = 1_000
#: Series in one run of surveillance.
SERIES = 500
#: Periods times areas times delays in the model of a nowcast.
TRIANGLE = 1_000_000
#: Simulations of a Monte Carlo test.
SIMULATIONS = 100_000


def check(limit: str, amount: int, subject: str, cure: str) -> None:
    """Refuse an `amount` past the named limit. `subject` says what was counted: "The number of rows in x"."""
    allowed = globals()[limit]
    if amount > allowed:
        raise InputError(
            f"{subject} is {amount:,}, past the limit of {allowed:,}. {cure}, or raise bayesmap.limits.{limit}."
        )
