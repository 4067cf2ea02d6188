import pytest

from qlib.report import parameters

CELL = """\
load: float = 0.8  # offered load, ρ = λh
sizes: list[int] = [
    1,
]  # K
name: str = "#"
"""


def test_declarations_keep_type_default_and_meaning():
    found = [(p.name, p.kind, p.default, p.meaning) for p in parameters.declared(CELL).values()]
    assert found == [
        ("load", "float", 0.8, "offered load, ρ = λh"),
        ("sizes", "list[int]", [1], "K"),
        ("name", "str", "#", ""),
    ]


@pytest.mark.parametrize("cell", ["load = 0.8", "load: float = 4 / 5", "import os", "a: dict = {}"])
def test_the_book_declares_only_typed_literals(cell):
    with pytest.raises(ValueError):
        parameters.declared(cell)


@pytest.mark.parametrize(
    ("given", "kind", "meant"),
    [
        (1e6, "int", 1_000_000),
        ("1e6", "int", 1_000_000),
        ("-9007199254740993", "int", -9007199254740993),
        ("1e-5", "float", 1e-5),
        (1, "float", 1.0),
        ("true", "bool", True),
        ("No", "bool", False),
        (12, "str", "12"),
        ("[0.5, 0.9]", "list[float]", [0.5, 0.9]),
        (3, "list[int]", [3]),
    ],
)
def test_what_papermill_passes_is_repaired(given, kind, meant):
    assert repr(parameters.convert("x", given, kind)) == repr(meant)


@pytest.mark.parametrize(
    ("given", "kind"),
    [
        (1.5, "int"),
        (True, "int"),
        ("nan", "float"),
        ("1e999", "float"),
        ("high", "float"),
        ("maybe", "bool"),
        (None, "str"),
        ("[]", "list[int]"),
    ],
)
def test_a_bad_value_is_refused_by_name(given, kind):
    with pytest.raises(ValueError, match=r"^x must be"):
        parameters.convert("x", given, kind)


def namespace(injected, **values):
    return {"In": ["", CELL, f"# Parameters\n{injected}\n"], "sizes": [1], "name": "#", **values}


def test_check_converts_in_place_and_applies_limits():
    running = namespace('load = "1e-5"', load="1e-5")
    parameters.check(running, load={"above": 0})
    assert running["load"] == 1e-5
    with pytest.raises(ValueError, match="load must be a finite number above 1"):
        parameters.check(running, load={"above": 1})


def test_check_refuses_a_misspelt_name():
    with pytest.raises(ValueError, match="did you mean 'load'"):
        parameters.check(namespace("laod = 1", load=0.8))


def test_check_says_when_the_parameters_cell_has_not_run():
    with pytest.raises(ValueError, match="first run a parameters cell"):
        parameters.check({"In": ["load = 1"]}, load={"above": 0})
