"""Users' files and formulas in, checked arrays out."""

from jaxland.tables.collinearity import independent_columns
from jaxland.tables.design import Design, DesignMatrix
from jaxland.tables.files import read_toml
from jaxland.tables.memory import check_memory
from jaxland.tables.reader import read_sales, read_table
from jaxland.tables.reading import Reading
from jaxland.tables.results import read_result_csv, write_csv
from jaxland.tables.sources import Source
from jaxland.tables.table import Table

__all__ = [
    "Design",
    "DesignMatrix",
    "Reading",
    "Source",
    "Table",
    "check_memory",
    "independent_columns",
    "read_result_csv",
    "read_sales",
    "read_table",
    "read_toml",
    "write_csv",
]
