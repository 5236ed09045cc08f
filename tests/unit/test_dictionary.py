"""Our look-ups in a dictionary, against foamDictionary's."""

import pytest

from pydevprop import InputError
from pydevprop.openfoam import programs
from pydevprop.openfoam.dictionary import Dictionary

TEXT = """
FoamFile { format ascii; class dictionary; object d; }
solvers { p { tolerance 1; relTol 7; } ".*" { tolerance 2; } "(U|k).*" { tolerance 3; } }
solvers { p { tolerance 4; } "T[[:digit:]]" { tolerance 5; } "(?i)nut" { tolerance 6; } }
nu nu [0 2 -1 0 0 0 0] 0.5; // a comment
cache { grad(U); }
code #{ if (a) { b; } // c #};
"""


@pytest.mark.parametrize(
    "entry", ["p/relTol", *(f"{name}/tolerance" for name in ("p", "UFinal", "T1", "Tx", "NUT"))]
)
def test_an_entry_is_the_one_that_openfoam_finds(tmp_path, entry):
    (tmp_path / "d").write_text(TEXT)
    wanted = programs.run(
        tmp_path, "foamDictionary", "-value", "-entry", f"solvers/{entry}", "d", inside=True
    )
    field, key = entry.split("/")
    assert Dictionary.parse(TEXT).section("solvers").section(field).number(key) == float(wanted)


def test_a_dictionary_is_written_back(tmp_path):
    parsed = Dictionary.parse(TEXT)
    parsed.merge({"solvers": {"p": {"relTol": 0.25, "cached": True}}})
    parsed.write(tmp_path / "d")
    again = Dictionary.parse((tmp_path / "d").read_text())
    assert again["solvers"]["p"] == {"tolerance": "4", "relTol": "0.25", "cached": "yes"}
    assert again["cache"] == {"grad(U)": ""} and again.number("nu") == 0.5
    assert again["code"] == "#{ if (a) { b; } // c #}"


def test_switches_and_numbers():
    parsed = Dictionary.parse("a { b 1; c any; d 0; e none; f Yes; }", "system/d").section("a")
    assert [parsed.switch(key) for key in "bcde"] == [True, True, False, False]
    assert parsed.switch("absent", True) and parsed.number("absent", 2) == 2
    with pytest.raises(InputError, match="system/d, a/f: 'Yes' is no switch"):
        parsed.switch("f")
    with pytest.raises(InputError, match="system/d, a/c: a number is needed"):
        parsed.number("c")
