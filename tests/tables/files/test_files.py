import pytest

from jaxland import InputError
from jaxland.tables import read_toml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_toml_saved_on_windows(tmp_path, encoding):
    path = tmp_path / "study.toml"
    path.write_bytes('name = "Café"\r\n[tax]\r\nrate = 0.5\r\n'.encode(encoding))
    assert read_toml(path) == {"name": "Café", "tax": {"rate": 0.5}}


@pytest.mark.parametrize("text", ["a = 1\nb = 0,5\n", "a = 1\nb = [1"])
def test_an_error_names_the_file_and_line(tmp_path, text):
    path = tmp_path / "study.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=r"study\.toml.*line 2"):
        read_toml(path)


@pytest.mark.parametrize("name", ["absent.toml", "."])
def test_a_path_that_is_no_file_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="Cannot read"):
        read_toml(tmp_path / name)
