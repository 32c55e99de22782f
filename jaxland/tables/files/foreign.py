"""Formats that are not read, each named with a way to convert it."""

import re

from jaxland.errors import InputError

_GDAL = "Convert it with QGIS (Export, Save Features As) or: ogr2ogr out.gpkg FILE"
_UNPACK = "Unpack it, and name the table inside."
_SAVE = "Open it in Excel or LibreOffice, and save it as xlsx or CSV."
_TEXT = rb"(?is)(?:\xef\xbb\xbf)?\s*"
_FORMATS = {
    rb"\0\x01\0\0Standard (Jet|ACE) DB": (
        "an Access database",
        "Export the table from Access as CSV, or run: mdb-export FILE TABLE > table.csv",
    ),
    rb"SQLite format 3\0": (
        "an SQLite database",
        'Export the table: sqlite3 -header -csv FILE "select * from TABLE" > table.csv',
    ),
    rb"(?s).{8}DUCK\W": ("a DuckDB database", "Export the table: COPY name TO 'table.parquet'"),
    rb"\$FL[23]@": ("an SPSS file", "In SPSS or PSPP, save it as CSV or Stata."),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": (
        "a SAS file",
        "Convert it in Python: pandas.read_sas(FILE).to_csv('table.csv', index=False)",
    ),
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": (
        "an R data file",
        "Load it in R, and write the table with write.csv.",
    ),
    rb"ARROW1|FEA1": (
        "an Arrow or Feather file",
        "Convert it in Python: pandas.read_feather(FILE).to_parquet('table.parquet')",
    ),
    rb"\x89HDF": ("an HDF5 file", "Export the table as CSV or Parquet."),
    rb"\x80[\x02-\x05][\x95c}\]]": ("a Python pickle", "Write the frame with to_parquet."),
    rb"fgb\x03": ("a FlatGeobuf file", _GDAL),
    rb"%PDF-": ("a PDF", "Ask its publisher for the table as CSV, or extract it with Tabula."),
    rb"(?s)PK\x03\x04.*word/document\.xml": ("a Word document", "Paste the table into a workbook."),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"(?s).{257}ustar[\0 ]": ("a tar archive", _UNPACK),
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*": ("a picture", "Export the table behind it as CSV."),
    _TEXT + rb"<.*<kml\b": ("KML", _GDAL),
    _TEXT + rb"<.*opengis\.net/(gml|wfs)": ("GML", _GDAL),
    _TEXT + rb"<(!doctype html|html|table)\b": (
        "a web page",
        f"If it is a download, fetch it again. If it shows the table: {_SAVE}",
    ),
    _TEXT + rb"<(\?xml|OGRVRT)": ("XML", _SAVE),
    _TEXT + rb'\[\s*\{\s*"': (
        "JSON, but not GeoJSON",
        "Convert it in Python: pandas.read_json(FILE).to_csv('table.csv', index=False)",
    ),
}
_HEAD = 2**12


def refuse_foreign(name: str, content: bytes) -> None:
    for mark, (kind, cure) in _FORMATS.items():
        if re.match(mark, content[:_HEAD]):
            raise InputError(f"{name} is {kind}, which jaxland does not read. {cure}")
