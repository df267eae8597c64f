"""Turn a stored column, whatever its type, into the type that our relations promise."""

from enum import Enum

from ..core.sql import identifier, literal

# How R, pandas and C write a missing number as text.
MISSING_TEXT = "('', 'na', 'nan', '-nan', 'null', 'none')"
_LARGEST_EXACT = {"DOUBLE": 2**53, "FLOAT": 2**24}


class Kind(Enum):
    ID = "id"
    INTEGER = "integer"
    REAL = "real"
    TEXT = "text"

    @property
    def sql_type(self) -> str:
        return {"real": "DOUBLE", "text": "VARCHAR"}.get(self.value, "BIGINT")


ID = Kind.ID
INTEGER = Kind.INTEGER
REAL = Kind.REAL
TEXT = Kind.TEXT


def typed(name: str, stored: str | None, kind: Kind) -> str:
    """Return SQL that reads the column `name`, of DuckDB type `stored` (None if absent), as `kind`."""
    column = identifier(name)
    if stored is None:
        return f"NULL::{kind.sql_type}"
    if stored == "BLOB":
        column = f"decode({column})"
        stored = "VARCHAR"
    if stored == "VARCHAR" and kind is not TEXT:
        column = f"CASE WHEN lower(trim({column})) NOT IN {MISSING_TEXT} THEN {column} END"
    elif stored in _LARGEST_EXACT:
        column = f"if(isnan({column}), NULL, {column})"
        if kind is ID:
            message = literal(f"{name} is stored as floating point, so its ids have lost digits")
            column = f"if(abs({column}) > {_LARGEST_EXACT[stored]}, error({message}), {column})"
        elif kind is REAL and stored == "FLOAT":
            column += "::VARCHAR"  # Its shortest digits: widening would invent more.
    # Adding 0 turns -0.0 into 0.0, as SQLite does.
    zero = " + 0" if kind is REAL and stored == "DOUBLE" else ""
    return f"({column})::{kind.sql_type}{zero}"
