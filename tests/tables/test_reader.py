import bz2
import contextlib
import datetime
import gzip
import hashlib
import io
import json
import lzma
import subprocess
import sys
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxland import InputError
from jaxland.tables import Reading, limits, read_table

CLEAN = """parcel_id,date,price,lot_size,vacant,latitude,use
01,2020-01-31,250000,5000.5,0,38.05,café
NA,2020-02-01,1250000,12000,1,38.125,shop
03,2021-12-05,99000,800,0,38.1,shop
"""
EXPECTED = pd.DataFrame(
    {
        "parcel_id": ["01", "NA", "03"],
        "date": np.array(["2020-01-31", "2020-02-01", "2021-12-05"], dtype="datetime64[us]"),
        "price": [250000.0, 1250000, 99000],
        "lot_size": [5000.5, 12000, 800],
        "vacant": [0.0, 1, 0],
        "latitude": [38.05, 38.125, 38.1],
        "use": ["café", "shop", "shop"],
    }
)
GERMAN = """Verkäufe 2020

PIN;Sale Date;SALE PRICE;Lot Size;Vacant;Lat;Use
01;31.01.2020;250.000 €;5.000,5;no;38,05;café
NA;01.02.2020;1.250.000 €;12.000;YES;38,125;shop
;;;;;;
03;05.12.2021;99.000 €;800;no;38,1; shop
Total;;1.599.000 €;;;;
"""
AMERICAN = """parcel_id, date, price, "lot\nsize", vacant, latitude, use,
01, 1/31/20 12:00 AM, "$250,000.00", "5,000.5", FALSE, 38.05, café,
NA, "Feb 1, 2020", "$1,250,000", "12,000", TRUE, 38.125, shop,
03, 12/5/21, "$99,000", 800, FALSE, 38.1, shop,
"""


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def workbook(**sheets):
    def cell(value):
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return f"<c><v>{value}</v></c>"

    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    links = "".join(
        f'<Relationship Id="{name}" Type="{kind}/worksheet" Target="worksheets/{name}.xml"/>'
        for name in sheets
    )
    listed = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
    root = f'<Relationship Id="a" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
    members = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": f"<Relationships>{root}</Relationships>",
        "xl/workbook.xml": f'<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
    }
    for name, rows in sheets.items():
        body = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
        members[f"xl/worksheets/{name}.xml"] = (
            f"<worksheet><sheetData>{body}</sheetData></worksheet>"
        )
    return zipped(members)


def excel_file(frame, kind):
    """As another library writes it, with typed dates and a title."""
    rows = [["Sales"], [], list(frame), *frame.astype(object).where(frame.notna(), None).values]
    content = io.BytesIO()
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(list(row))
    else:
        book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="D-MMM-YY")
        sheet = book.add_sheet("Sales")
        for down, row in enumerate(rows):
            for across, cell in enumerate(row):
                sheet.write(down, across, cell, *[dated] * isinstance(cell, pd.Timestamp))
    book.save(content)
    return content.getvalue()


def geojson_file(frame):
    records = json.loads(json.dumps(frame.to_dict("records"), default=str), parse_constant=_none)
    features = [{"type": "Feature", "geometry": None, "properties": each} for each in records]
    return json.dumps({"type": "FeatureCollection", "features": features})


def _none(_):
    return None


SHEET = [list(EXPECTED), *EXPECTED.assign(date=[43861, 43862, 44535]).to_numpy().tolist()]
FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "pipes": "sep=|\n" + CLEAN.replace(",", "|").rstrip(),
    "footnote": CLEAN + "\nSource: the county\n",
    "german": GERMAN.encode("cp1252"),
    "american": AMERICAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped({"sales.csv": CLEAN}),
    "parquet": EXPECTED.to_parquet(),
    "xlsx": workbook(About=[["Read me"]], Sales=[["Sales of 2020"], *SHEET]),
    "xlsx with dates": excel_file(EXPECTED, "xlsx"),
    "xls": excel_file(EXPECTED, "xls"),
    "geojson": geojson_file(EXPECTED),
    "geojson in utf-16, packed": gzip.compress(geojson_file(EXPECTED).encode("utf-16")),
    "spaces": CLEAN.replace(",", " ,\xa0"),
    "letter case": CLEAN.replace("parcel_id,date,price", "PARCEL_ID,Date,PRICE").replace(
        "38.1,shop", "38.1,SHOP"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, form):
    table = read(FORMS[form])
    pd.testing.assert_frame_equal(table.frame, EXPECTED)
    assert table.rows_read == 3


def test_a_file_is_known_by_its_name_and_hash(read):
    table = read(CLEAN)
    assert (table.name, table.sha256) == ("sales.csv", hashlib.sha256(CLEAN.encode()).hexdigest())


@pytest.mark.parametrize("convert", [pd.DataFrame.copy, pl.from_pandas, lambda f: f.astype(object)])
def test_frames_are_read_and_left_alone(convert):
    frame = EXPECTED.assign(
        neighborhood=[10457.0, np.nan, 7], acres=1, use=pd.Categorical(list("aba"))
    )
    source = convert(frame.set_axis([5, 5, 0]))
    table = read_table(source, required=["price"], reading=Reading())
    assert table.frame["neighborhood"].fillna("").tolist() == ["10457", "", "7"]
    assert table.frame["use"].tolist() == ["a", "b", "a"]
    pd.testing.assert_frame_equal(table.frame.iloc[:, :6], EXPECTED.iloc[:, :6])
    assert source.equals(convert(frame.set_axis([5, 5, 0])))
    changed = read_table(convert(frame.assign(price=1)), required=[], reading=Reading())
    assert changed.sha256 != table.sha256


def test_long_integer_identifiers_keep_every_digit():
    frame = pl.DataFrame({"parcel_id": [2**60 + 1, None], "price": [1, 2]})
    assert read_table(frame, required=[], reading=Reading()).frame["parcel_id"][0] == str(2**60 + 1)


def test_excluded_rows_have_their_spreadsheet_row_and_reason(read):
    table = read("Title\nparcel_id,price,x\na,-5,1\n\nb,7,1\nc,,1\nd,soon,1\ne,1,2,3\nf,inf,1\n")
    assert table.frame.index.tolist() == [1]
    assert table.excluded.index.tolist() == [0, 2, 3, 4, 5]
    assert table.excluded.drop(columns="file").to_numpy().tolist() == [
        [3, "a", "invalid_price", "price is -5, not a positive number"],
        [6, "c", "missing_price", "price is blank"],
        [7, "d", "invalid_price", "price is soon, not a positive number"],
        [8, "e", "ragged_row", "the row has 4 cells and the header has 3"],
        [9, "f", "invalid_price", "price is inf, not a positive number"],
    ]


def test_without_takes_a_reason_for_every_row_or_for_the_marked_ones(read):
    table = read(CLEAN).without([False, True, False], "odd", ["a", "b", "c"])
    table = table.without(table.frame["price"] > 1e5, "dear", ["d"])
    assert table.excluded[["row", "reason"]].to_numpy().tolist() == [[2, "d"], [3, "b"]]
    assert table.frame.index.tolist() == [2]


def test_a_table_with_no_valid_row_is_returned(read):
    table = read("price\n0\n-1\n")
    assert (len(table.frame), len(table.excluded)) == (0, 2)


def test_an_invalid_optional_value_is_blanked_and_counted(read):
    table = read("price,latitude\n1,95\n2,40\n")
    assert table.frame["latitude"].isna().tolist() == [True, False]
    assert "1 of 2 rows" in table.notes[0]


def test_a_short_row_is_padded_only_if_the_file_leaves_off_blanks(read):
    assert len(read("price,a,b\n1,2,3\n4,5\n").frame) == 2
    assert read("price,a,b\n1,2,\n4,5\n").excluded["rule"].tolist() == ["ragged_row"]


def test_a_cell_may_hold_a_line_break(read):
    table = read('price,a,remark\n1,1,"two\nlines"\n0,1,x\n')
    assert table.frame["remark"].tolist() == ["two\nlines"]
    assert table.excluded["row"].tolist() == [3]


def test_covariates_are_numbers_unless_they_are_words_or_codes(read):
    rows = [f"1,{'?' if i == 3 else i},{'1B' if i % 9 == 0 else i % 2},0{i}" for i in range(99)]
    table = read("\n".join(["price,rooms,tax class,Block", *rows]), text=["Block"])
    assert np.flatnonzero(table.frame["rooms"].isna()).tolist() == [3]
    assert "'?' in row 5" in " ".join(table.notes)
    assert set(table.frame["tax_class"]) == {"0", "1", "1B"}
    assert table.frame["Block"][1] == "01"


@pytest.mark.parametrize(("units", "size"), [("us", 87120), ("metric", 8093.7128448)])
def test_acres_are_converted(read, units, size):
    assert read("price,Acres\n1,2\n", units=units).frame["lot_size"][0] == pytest.approx(size)


def test_the_users_choice_of_column_comes_first(read):
    table = read("price,Adj Price\n1,2\n", columns={"price": "adj price"})
    assert table.frame["price"][0] == 2


@pytest.mark.parametrize(
    ("content", "option", "column", "value"),
    [
        ("price;a\n1,234;1\n", {"decimal": "comma"}, "price", 1.234),
        ("price;a\n1,234;1\n", {"decimal": "point"}, "price", 1234),
        ("price,date\n1,01/02/2020\n", {"date_order": "dmy"}, "date", pd.Timestamp(2020, 2, 1)),
        ("price,date\n1,01/02/2020\n", {"date_order": "mdy"}, "date", pd.Timestamp(2020, 1, 2)),
        (workbook(A=[["price"], [1]], B=[["price"], [2]]), {"sheet": "B"}, "price", 2),
        ("sale price,sale amount\n1,2\n", {"columns": {"price": "sale amount"}}, "price", 2),
    ],
    ids=range(6),
)
def test_an_ambiguity_is_refused_with_the_option_that_settles_it(
    read, content, option, column, value
):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-").rstrip("s")):
        read(content)
    assert read(content, **option).frame[column][0] == value


def test_a_code_page_can_be_named(read):
    assert (
        read("price,city\n1,Łódź\n".encode("cp1250"), encoding="cp1250").frame["city"][0] == "Łódź"
    )


@pytest.mark.parametrize(
    "spelling",
    ["2020-03-25T10:00:00Z", "20200325", "2020/3/25", "25-Mar-20", "March 25th, 2020", "43915",
     "Wed, 25 Mar 2020", "25.03.2020 10:00", "3/25/2020", "2020年3月25日"],
)  # fmt: skip
def test_spellings_of_a_date(read, spelling):
    assert read(f'price,date\n1,"{spelling}"\n').frame["date"][0] == pd.Timestamp(2020, 3, 25)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no data rows"),
        ("price,a\n\n", "no data rows"),
        ("price,a", "no data rows"),
        ("prise,a\n1,2\n", "Did you mean 'prise'.*--column price=THEIRS"),
        ("price,price\n1,2\n", "Rename or delete"),
        ('price,a\n1,"x\n2,y\n3,z\n', "row 2: a quote"),
        ('price,a\n1,"x\n2,y\n3,z"\n4,w\n', "row 2: a quote"),
        ('price,a,b\n1,2,3\n1,2,"x\n2\n', "row 3: a quote"),
        ('price,"a\n1,x\n2,y"\n3,z\n', "row 1: a quote"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot be unpacked"),
        (EXPECTED.to_parquet()[:-9], "damaged"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "2 files"),
        (b"\x89PNG\0\0\0\1", "a picture"),
        (b"\x88\0\0\0\1", "binary"),
        ("price" + ",a" * 2000 + "\n1\n", "limit is 2,000"),
    ],
    ids=range(15),
)
def test_refusals_name_the_file_and_cause(read, content, message):
    with pytest.raises(InputError, match=f"sales.csv.*{message}"):
        read(content)


@pytest.mark.parametrize("pack", [gzip.compress, lambda text: zipped({"a.csv": text})])
def test_the_unpacked_size_is_limited(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read(pack(b"price\n" + b"1\n" * 1000))


@pytest.mark.parametrize(
    "option", [{"units": "si"}, {"decimal": ","}, {"encoding": "zip"}, {"columns": {"price": 3}}]
)
def test_reading_checks_its_options(option):
    with pytest.raises(InputError, match=next(iter(option)).rstrip("s")):
        Reading(**option)


@given(
    st.lists(st.integers(1, 10**11), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.sampled_from(["{}", "${}", "{} €", "EUR {}"]),
    st.sampled_from(";\t|"),
)
def test_money_reads_back_in_any_convention(read, cents, marks, currency, separator):
    spelled = (f"{cent / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents)
    rows = [f"{currency.format(price)}{separator}x" for price in spelled]
    table = read("\n".join([f"price{separator}use", *rows]))
    assert table.frame["price"].tolist() == [cent / 100 for cent in cents]


@settings(max_examples=150)
@given(
    st.sampled_from([form for name, form in FORMS.items() if name != "xls"]),
    st.lists(st.tuples(st.floats(0, 1), st.sampled_from(b'",;\n\r\0\xff-.09e/ ')), max_size=4),
)
def test_a_damaged_file_gives_a_full_account_or_our_error(read, form, edits):
    content = bytearray(form.encode() if isinstance(form, str) else form)
    for place, byte in edits:
        content[int(place * (len(content) - 1))] = byte
    with contextlib.suppress(InputError):
        table = read(bytes(content), required=["price", "date"])
        assert sorted([*table.frame.index, *table.excluded.index]) == list(range(table.rows_read))
        assert (table.frame["price"] > 0).all()


def test_a_published_workbook_is_read_untouched(shared):
    path = shared / "data/as_published/nyc_2019_bronx.xlsx"
    table = read_table(path, required=["price", "lot_size"], text=["zip_code"], reading=Reading())
    first = table.frame.loc[0, ["price", "lot_size", "date", "zip_code"]].tolist()
    assert first == [388500, 1694, pd.Timestamp(2019, 7, 23), "10457"]


def test_importing_loads_neither_jax_nor_polars():
    check = "import sys, jaxland.tables; assert not {'jax', 'polars'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_a_stray_byte_does_not_spoil_the_rest_of_a_utf8_file(read):
    table = read("price,city\n1,Évry-Grégy\n2,x".encode() + b"\xa0\n")
    assert table.frame["city"][0] == "Évry-Grégy"


def test_a_guessed_code_page_is_noted(read):
    table = read("price,city\n1,Нижний Новгород\n2,Великий Устюг\n".encode("cp1251"))
    assert table.frame["city"][0] == "Нижний Новгород"
    assert "cp1251" in table.notes[0]


def test_short_codes_and_parcels_keep_their_case(read):
    frame = read("price,soil,parcel_id\n1,a,lot\n2,A,LOT\n3,a,lot\n").frame
    assert frame[["soil", "parcel_id"]].to_numpy().tolist()[:2] == [["a", "lot"], ["A", "LOT"]]


WRITERS = {
    "csv": lambda frame: frame.to_csv(index=False),
    "tsv": lambda frame: frame.to_csv(index=False, sep="\t").encode("utf-16"),
    "semicolons": lambda frame: frame.to_csv(
        index=False, sep=";", decimal=",", date_format="%d %b %Y", lineterminator="\r\n"
    ).encode("utf-8-sig"),
    "gzip": lambda frame: gzip.compress(frame.to_csv(index=False).encode()),
    "parquet": pd.DataFrame.to_parquet,
    "xlsx": lambda frame: excel_file(frame, "xlsx"),
    "xls": lambda frame: excel_file(frame, "xls"),
    "geojson": geojson_file,
}
ROWS = st.tuples(
    st.text("01a-é,;\"'|", min_size=1, max_size=5),
    st.none() | st.dates(datetime.date(1901, 1, 1), datetime.date(2100, 1, 1)),
    st.integers(1, 10**12).map(lambda cents: cents / 100),
    st.none() | st.integers(-(10**6), 10**6).map(lambda count: count / 10**4),
    st.none() | st.sampled_from([0, 1]),
)


@pytest.mark.parametrize("form", WRITERS)
@settings(max_examples=12)
@given(rows=st.lists(ROWS, min_size=1, max_size=5))
def test_any_table_comes_back_from_every_format(read, form, rows):
    types = {"parcel_id": "str", "date": "datetime64[us]"}
    types |= dict.fromkeys(["price", "slope", "vacant"], float)
    frame = pd.DataFrame(rows, columns=list(types)).astype(types)
    table = read(WRITERS[form](frame), decimal="comma" if form == "semicolons" else "point")
    if set(frame["vacant"].dropna()) == {1}:  # That is a mark against blanks.
        frame["vacant"] = frame["vacant"].fillna(0)
    pd.testing.assert_frame_equal(table.frame, frame, check_exact=True)


@pytest.mark.parametrize("form", ["clean", "parquet", "xls", "geojson"])
@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS"])
def test_every_format_keeps_to_the_limits(read, monkeypatch, form, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="the limit is 2"):
        read(FORMS[form])
