"""Size limits, far above real use, that refuse a job before it can exhaust the memory."""

from bayes_shadow.errors import InputError

FILE_BYTES = 1_000_000_000
TABLE_CELLS = 250_000_000
PANEL_ROWS = 100_000
HOUSEHOLDS = 500_000
SURVEY_REGRESSORS = 150
UNITS = 1_000
REGRESSORS = 500
INDICATORS = 20
SETTINGS = 10_000
EQUILIBRIA = 10_000_000
PATH_VALUES = 400_000_000
CROSS_PRODUCT_VALUES = 100_000_000


def require_within(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}. {remedy}")


def require_room(rows: int, draws: int) -> None:
    require_within(
        rows * draws, PATH_VALUES, "values (rows x draws x chains)", "Use fewer draws or chains."
    )
