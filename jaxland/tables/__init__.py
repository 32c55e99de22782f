"""Users' files and formulas in, checked arrays out.

The names imported under their own name are for the jobs, and are not promised to others.
"""

from jaxland.tables.collinearity import independent_columns as independent_columns
from jaxland.tables.design import Design, DesignMatrix
from jaxland.tables.files import read_toml as read_toml
from jaxland.tables.memory import check_memory as check_memory
from jaxland.tables.reader import read_sales, read_table
from jaxland.tables.reading import Reading
from jaxland.tables.results import read_result_csv as read_result_csv
from jaxland.tables.results import write_csv as write_csv
from jaxland.tables.sources import Source as Source
from jaxland.tables.table import Table

__all__ = ["Design", "DesignMatrix", "Reading", "Table", "read_sales", "read_table"]
