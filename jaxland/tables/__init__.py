"""Users' files and formulas in, checked arrays out.

The names imported under their own name are for the jobs, and are not promised to others.
"""

from jaxland.tables.files.decoding import read_toml as read_toml
from jaxland.tables.files.results import read_result_csv as read_result_csv
from jaxland.tables.files.results import write_csv as write_csv
from jaxland.tables.files.sources import Source as Source
from jaxland.tables.formulas.design import Design, DesignMatrix
from jaxland.tables.formulas.terms import independent_columns as independent_columns
from jaxland.tables.memory import check_memory as check_memory
from jaxland.tables.reader import read_sales, read_table
from jaxland.tables.reading import Reading
from jaxland.tables.table import Table

__all__ = ["Design", "DesignMatrix", "Reading", "Table", "read_sales", "read_table"]
