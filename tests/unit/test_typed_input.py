"""Expressions and study.toml, as people write them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pydevprop import InputError
from pydevprop.outputs.summary import write_csv
from pydevprop.report.page import Page
from pydevprop.study import settings
from pydevprop.values.expression import Expression

POINTS = np.array([[1.0, 2.0, 3.0], [0.0, -0.5, 0.0]])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 0.4*clip(y, -1, 1)", [1.4, 0.8]),
        ("-2^2*x + t", [-2, 2]),
        ("max(z, 1)*cos(pi)", [-3, -1]),
    ],
)
def test_arithmetic(text, value):
    assert Expression(text)(POINTS, {"t": 2.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "Unknown function"),
        ("x.real", "not arithmetic"),
        ("[x for x in y]", "not arithmetic"),
        ("sine(t)", "Did you mean 'sin'"),
        ("0,3*sin(t)", "decimals with a point"),
        ("sin(0,5*t)", "comma decimal"),
        ("1+" * 300 + "1", "limit is 500"),
        ("-" * 100 + "1", "nests deeper"),
        ("9" * 400, "not valid"),
    ],
)
def test_refused_expressions(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text)


@given(st.text("xyt019.e+-*/^%(), sin'[]_\0", max_size=14))
def test_any_text_gives_numbers_or_a_clear_error(text):
    try:
        assert Expression(text)(POINTS, {"t": 1.0}).dtype == float
    except InputError as error:
        assert "'" in str(error)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_settings_survive_writing_and_reading(tmp_path, encoding):
    data = {
        "propagator": {"step": 0.5},
        "conditions": {"é 1": {"boundary": {"a.b": {"velocity": ['"x', 0, 0]}}}},
        "bounds": {"base": {"linear": {"frequency": 0.1}}},
    }
    original = settings.parse(data, tmp_path)
    (tmp_path / "study.toml").write_bytes(
        settings.render(original).replace("\n", "\r\n").encode(encoding)
    )
    assert settings.read(tmp_path) == original
    (tmp_path / "study.toml").rename(tmp_path / "Study.TOML")
    assert settings.read(tmp_path) == original


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[propagater]", "Did you mean 'propagator'"),
        ("[propagator]\ncutof = 1", "Did you mean 'cutoff'"),
        ("[propagator]\nstep = 0,5", "decimal comma"),
        ("[propagator]\nstep = -1", "propagator.step cannot be -1"),
        ("[propagator]\nstep\u00a0=\u00a0'1'", "the number without quotes"),
        ("My study\n[reference]", "title or a remark with #"),
        ("[reference]\nconditions = ['bas']", "Did you mean 'base'"),
        ("[conditions.'../up']\nnu = 1", "names a folder"),
        ("[bounds.base]\ndrag = 1", "Did you mean 'mean_drag'"),
    ],
)
def test_refused_settings(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        settings.read(tmp_path)


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ({"inlett": {}}, "Did you mean 'inlet'"),
        ({"inlet": {"velocty": 1}}, "Did you mean 'velocity'"),
        ({"inlet": {"velocity": [1, 2, 0, 0]}}, "three components"),
        ({"inlet": {"velocity": [1, 0, 1]}}, "empty direction"),
        ({"inlet": {"velocity": ["1/0", 0, 0]}}, "not finite"),
        ({"inlet": {"velocity": lambda t, state: 1.0}}, "shape"),
        ({"top": {"velocity": [1, 0, 0]}}, "fixes neither"),
    ],
)
def test_refused_conditions(tiny, boundary, message):
    with pytest.raises(InputError, match=message):
        tiny.database.predict(1.0, boundary)


def test_text_stays_text(tmp_path):
    page = Page("<script>")
    page.table(["<b>"], [["<script>"]])
    assert "<script>" not in page.html() and "<b>" not in page.html()
    write_csv(tmp_path / "a.csv", {"=1+1": [-1.0], "a,b": [2.0]})
    assert (tmp_path / "a.csv").read_text() == '\'=1+1,"a,b"\n-1,2\n'
