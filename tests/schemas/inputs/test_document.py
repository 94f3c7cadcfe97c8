import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas import InputError, Medium
from schemas.inputs.document import named_files, validate

TEXT = """# Wärme
[domain]
lower = [0, 0]
upper = [1, 2]

[parameters]
s = "1 + x1"

[microstructure]
kind = "formula"
coefficient = ["s", 2]

[sampling]
divisions = 4

[[region]]
name = "côté"
where = "x1 > 0.5"
"""


@pytest.fixture
def read(tmp_path):
    def read(text=TEXT, *overrides, encoding="utf-8"):
        (tmp_path / "m.toml").write_bytes(text.encode(encoding))
        return Medium.read(tmp_path / "m.toml", overrides=overrides)

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_in_any_usual_encoding_is_the_same_medium(read, encoding, line_end):
    medium = read(TEXT.replace("\n", line_end), encoding=encoding)
    assert (medium.text, medium.region[0].name, medium.domain.upper) == (TEXT, "côté", [1, 2])


@pytest.mark.parametrize(
    "written", ['"my data/top.npy"', r"'my data\top.npy'", r'"my data\\top.npy"', r'"my data\top.npy"']
)
def test_a_path_is_found_beside_the_file_with_either_slash(read, tmp_path, written):
    (tmp_path / "my data").mkdir()
    (tmp_path / "my data/top.npy").touch()
    (file,) = named_files(read(TEXT.replace('"1 + x1"', f"{{ file = {written} }}")))
    assert file.path == tmp_path / "my data/top.npy"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("divisions", "divisons", "sampling.divisons: unknown key. Did you mean 'divisions'"),
        ("[sampling]", "[Sampling]", "Did you mean 'sampling'"),
        ("coefficient", "coeficient", "microstructure.coeficient: unknown key. Did you mean 'coefficient'"),
        ("where", "were", "region.0.were: unknown key. Did you mean 'where'"),
        ('"formula"', '"formulas"', "microstructure.kind: unknown kind.*Did you mean 'formula'"),
        ('kind = "formula"', "", "microstructure.kind: this key is missing"),
        ("upper = [1, 2]", "", "domain.upper: this key is missing"),
        ("[1, 2]", "[1, nan]", "domain.upper.1: nan is not a finite number"),
        ("[1, 2]", '[1, "2"]', "domain.upper.1: '2' is not a number"),
        ("[1, 2]", "[1, 1" + "0" * 400 + "]", "domain.upper.1: .* is not a finite number"),
        ("[1, 2]", "[" * 5000, "nest too deeply"),
        ("= 4", "= 4.5", "sampling.divisions: 4.5 is not a whole number"),
        ("= 4", "= true", "True is not a whole number"),
        ("= 4", "= [4, 0]", "is not positive"),
        ("= 4", "= 4,5", "line 14.*Write decimals with a point"),
        ("= 4", "=\xa04", "no-break"),
        ("[[region]]", "[region]", r"region: .*double brackets"),
        ('"1 + x1"', "1 + x1", "line 7.*need quotes"),
        ('"1 + x1"', "“1 + x1”", "curly quotes"),
        ('"1 + x1"', '"1 + "', "parameters.s: the formula ends too early"),
        ('"1 + x1"', r'{ file = "data\scan.npy" }', "single quotes"),
        ('"1 + x1"', '{ file = "n.toml" }', "parameters.s.file: there is no file.*Did you mean 'm.toml'"),
        ('"1 + x1"', '{ file = "m.toml", feild = "a" }', "parameters.s.feild: .*Did you mean 'field'"),
        ('"1 + x1"', r'{ file = "a\u0000b" }', "there is no file"),
        ('"1 + x1"', f'{{ file = "{"a" * 5000}" }}', "there is no file"),
        ('"1 + x1"', '{ file = "" }', "there is no file"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(read, old, new, message):
    with pytest.raises(InputError, match=f"m.toml: .*{message}") as caught:
        read(TEXT.replace(old, new))
    assert caught.value.remedy


def test_overrides_take_toml_or_bare_text_and_index_lists_from_zero(read):
    overrides = ["sampling.divisions=[2, 3]", "microstructure.coefficient.1 = x1 == 2", "cell.bounds=true"]
    medium = read(TEXT, *overrides, "region.0.name=skin")
    assert (medium.sampling.divisions, medium.microstructure.coefficient) == ((2, 3), ["s", "x1 == 2"])
    assert (medium.cell.bounds, medium.region[0].name) == (True, "skin")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("divisions", "Write it as key.path=VALUE"),
        ("sampling..divisions=1", "Write it as key.path=VALUE"),
        ("region.1.name=a", "It has 1 entries"),
        ("region.-1.name=a", "It has 1 entries"),
        ("sampling.divisions.0=1", "inside a single value"),
        ("sampling.divisons=1", "Did you mean 'divisions'"),
        ("sampling.divisions=2\nelement = 'simplex'", "not a whole number"),
    ],
)
def test_a_faulty_override_is_explained(read, override, message):
    with pytest.raises(InputError, match=message):
        read(TEXT, override)


def places(table, path=()):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from places(value, (*path, key))


@settings(max_examples=150)
@given(
    st.sampled_from(list(places(tomllib.loads(TEXT)))),
    st.recursive(
        st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | st.dates(),
        lambda inner: (
            st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["kind", "file", "a"]), inner)
        ),
        max_leaves=4,
    ),
)
def test_any_value_at_any_key_is_accepted_or_explained(path, value):
    parent = data = tomllib.loads(TEXT)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    try:
        assert isinstance(validate(Medium, data), Medium)
    except InputError as error:
        assert error.key.startswith(path[0]) and error.remedy
