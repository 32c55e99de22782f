import pytest

from jaxland.tables import Reading, read_table


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Read text or bytes as the file sales.csv."""
    path = tmp_path_factory.mktemp("tables") / "sales.csv"

    def read(content, required=("price",), text=(), **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, required=required, text=text, reading=Reading(**options))

    return read


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a text file in an empty working directory, and return its name."""
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return name

    return write
