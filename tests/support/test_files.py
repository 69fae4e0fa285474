import math

import pytest

from nkbayes.support.errors import InputError
from nkbayes.support.files import MAX_BYTES, as_number, read_mapping, read_parameters, read_text


@pytest.fixture
def write(tmp_path):
    def write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_gives_the_same_text(write, encoding, line_end):
    text = "Gürkaynak – 5 €\nsecond line\n"
    assert read_text(write("a.txt", text.replace("\n", line_end), encoding)) == text


def test_unreadable_files_are_named(write, tmp_path):
    with pytest.raises(InputError, match="absent.csv: no such file"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="plot.png is not a text file"):
        read_text(write("plot.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"))
    with pytest.raises(InputError, match="big.csv is larger than the limit of 50 MB"):
        read_text(write("big.csv", b"1" * (MAX_BYTES + 1)))


NESTED_JSON = '{"beta": {"mean": 0.99, "note": "a \\"}\\": {"}, "chi": {"mean": 5}}'
NESTED_TOML = "[beta]\nmean = 0.99\nnote = 'a \"}\": {'\n[chi]\nmean =\N{NO-BREAK SPACE}5"


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.JSON", NESTED_JSON), ("a.txt", NESTED_JSON), ("a.toml", NESTED_TOML), ("a.txt", NESTED_TOML)],
)
def test_a_key_may_recur_in_different_sections(write, name, text):
    expected = {"beta": {"mean": 0.99, "note": 'a "}": {'}, "chi": {"mean": 5}}
    assert read_mapping(write(name, text, "utf-16")) == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", '{"chi": 1,\n"beta": 2,\n"chi": 3}', "a.json, line 3: duplicate key 'chi'"),
        ("a.json", '{"a": {"sd": 1},\n"b": {"sd": 1,\n"sd": 2}}', "line 3: duplicate key 'sd'"),
        ("a.toml", "chi = 1\nbeta = 2\nchi = 3", "a.toml, line 3: duplicate key in 'chi = 3'"),
        ("a.toml", "[chi]\nsd = 1\n[chi]\n", r"line 3: duplicate key in '\[chi\]'"),
        ("a.json", '{"chi": 1\n"beta": 2}', "line 2: not valid JSON"),
        ("a.json", '{\n"chi": 1,\n}', "line 2: .*trailing comma"),
        ("a.toml", "chi = 1\nbeta = 0,99\n", "line 2: not valid TOML .* in 'beta = 0,99'"),
        ("a.toml", "chi = 1\nbeta = [1,\n", "line 2: not valid TOML"),
        ("a.json", "[1, 2]", "names and values in braces"),
        ("a.toml", " \n", "is empty"),
    ],
)
def test_malformed_mappings_name_the_line(write, name, text, message):
    with pytest.raises(InputError, match=message):
        read_mapping(write(name, text))


@pytest.mark.parametrize(
    ("value", "number"),
    [(5, 5.0), (0.25, 0.25), (" 1e-3 ", 0.001), ("\N{MINUS SIGN}.5", -0.5), ("-inf", -math.inf)],
)
def test_numbers_may_be_in_quotes(value, number):
    result = as_number(value, "chi")
    assert (result, type(result)) == (number, float)


@pytest.mark.parametrize("value", [True, None, math.nan, "nan", "", "five", "0,5", "1_0", "5%", [1.0]])
def test_anything_else_is_not_a_number(value):
    with pytest.raises(InputError, match="the mean of chi must be a number"):
        as_number(value, "the mean of chi")


def test_parameters_are_flat_and_finite(write):
    assert read_parameters(write("a.toml", 'chi = 5\nbeta = "0.99"')) == {"chi": 5.0, "beta": 0.99}
    with pytest.raises(InputError, match="a.toml: 'model' is a section"):
        read_parameters(write("a.toml", "[model]\nchi = 5"))
    with pytest.raises(InputError, match="'chi' must be finite"):
        read_parameters(write("a.json", '{"chi": 1e999}'))
    with pytest.raises(InputError, match="a.json: 'chi' must be a number, not True"):
        read_parameters(write("a.json", '{"chi": true}'))
