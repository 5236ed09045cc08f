"""A problem's digest names the runs of pisoFoam, so it must cover all that they are given."""

from dataclasses import replace

from support import append_text, box, with_k_epsilon

from pydevprop.openfoam.case_reading import prepare


def test_the_digest_changes_with_each_dictionary_and_field(tmp_path):
    problem = prepare(with_k_epsilon(box(tmp_path / "case")), tmp_path / "work").problem
    problem.write(tmp_path / "written")
    written = {path.name for path in tmp_path.glob("written/*/*")}
    assert written == set(problem.dictionaries)
    assert written >= {"fvSchemes", "fvSolution", "turbulenceProperties"}

    others = [replace(problem, dictionaries={**problem.dictionaries, "fvOptions": "fan {}"})]
    for kind in ("dictionaries", "turbulence_fields"):
        texts = getattr(problem, kind)
        for name, text in texts.items():
            others.append(replace(problem, **{kind: {**texts, name: f"{text}\nmore 1;"}}))
    assert len({each.digest for each in (problem, *others)}) == len(others) + 1 >= 8
    assert replace(problem).digest == problem.digest


def test_the_digest_follows_the_cases_entries_and_not_its_comments(tmp_path):
    case = box(tmp_path / "case")

    def digest_after(name, text):
        append_text(case / "system" / name, text)
        return prepare(case, tmp_path / "work").problem.digest

    first = prepare(case, tmp_path / "work").problem.digest
    assert digest_after("fvSchemes", "// a remark") == first
    second = digest_after("fvSchemes", "ddtSchemes { default backward; }")
    third = digest_after("fvSolution", "PISO { nCorrectors 3; }")
    assert len({first, second, third}) == 3
