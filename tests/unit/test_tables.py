"""Tables as people and programs write them: which column is which, in what unit, and when."""

import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import configure

from pydevprop import InputError, TrustWarning
from pydevprop.rom.model import Plan
from pydevprop.rom.schedule import Schedule
from pydevprop.study import settings
from pydevprop.values.quantities import OF_KEY, SPEED, VELOCITY, of_input, of_scalar
from pydevprop.values.ranges import Ranges
from pydevprop.values.table import read_table

OMEGA, FLOW_RATE, PRESSURE = OF_KEY["omega"], OF_KEY["flow_rate"], OF_KEY["pressure"]
KELVIN = [0, 0, 0, 1, 0, 0, 0]
TEMPERATURE, UNDECLARED = of_scalar("T", KELVIN, "value"), of_scalar("T", None, "value")
IN_PLANE = replace(VELOCITY, empty_axes=(2,))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """The rows of a table with that content."""
    path = tmp_path_factory.mktemp("tables") / "a.csv"

    def rows(content, quantity=OMEGA):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = read_table(path, quantity)
        return np.column_stack([table.times, table.values])

    return rows


@pytest.mark.parametrize(
    "content",
    [
        "t,omega\n0,0.5\n1.5,-2\n",
        b"\xef\xbb\xbf0,0.5\r\n1.5,-2\r\n",
        "t;omega\n0;0,5\n1,5;-2\n",
        "0,0 0,5\n1,5 -2,0\n",
        "0, 0.5\n1.5, -2\n",
        'Rotation, run 3\n\n"t","omega"\n"0","0,5"\n,\n"1,5","-2"\n\n',
        "# remark\n0   0.5\n  # another\n1.5  -2e0",
        ",t,omega,\n,0,0.5,\n,1.5,-2,\n",
        "t\tω\n0\t0,5\n1,5\t\u22122\n".encode("utf-16"),
        "durée|omega\r0|0.5\r1.5|-2\r".encode("cp1252"),
        "t [µs];omega\n0;0,5\n1500000;-2\n".encode("cp1252"),
        *(
            f"{title}\n{header}0,0.5\n1.5,-2\n".replace(",", separator)
            for title in ("Run 1", "2024", "2024,", "Sample rate,100", 'A 2" pipe (new),')
            for header in ("", "t,omega\n")
            for separator in ",; "
        ),
        "Spin, against time\nt,omega\n0,0.5\n1.5,-2\n",
        "Rotation table\n0 0.5\n1.5 -2\n",
        "Rotation, measured\n0,0.5\n1.5,-2\n",
        "omega,time_s\n0.5,0\n-2,1.5\n",
        ",time_s,omega\n0,0,0.5\n1,1.5,-2\n",
        ",omega\n0,0.5\n1.5,-2\n",
        "t,omega,Remarks\n0,0.5\n1.5,-2,checked\n",
        "run,date,M,omega,Time\nfirst,2024-05-01 10:00,7,0.5,0\nlast,2024-05-01 10:01,8,-2,1.5",
        "time,omega\nms,rad/s\n0,0.5\n1500,-2\n",
        "A,B\n(ms),(rad/s)\n0,0.5\n1500,-2\n",
        "Rig 2,\ntime [ms],omega\nms,-\n0,0.5\n1500,-2\n",
        "# time [ms], omega\n0 0.5\n1500 -2\n",
        "# Time (ms)  omega (rad/s)\n# by hand\n0\t0.5\n1500\t-2\n",
        "time [ms] omega [rad/s]\n0 0.5\n1500 -2\n",
        "time omega\n[ms] [rad/s]\n0 0.5\n1500 -2\n",
    ],
)
def test_forms_of_one_table(read, content):
    assert read(content) == pytest.approx(np.array([[0, 0.5], [1.5, -2]]))


@pytest.mark.parametrize(
    ("header", "quantity", "row"),
    [
        *(
            (f"{time},speed", SPEED, [0.002, 3])
            for time in ("time [ms]", "TIME [MS]", "Time (Ms)", "t/ms", "time_ms", "timeMs", "ms")
        ),
        ("Time\uff08min\uff09,U (mm s⁻¹)", SPEED, [120, 0.003]),
        ("Time..ms.,speed", SPEED, [0.002, 3]),
        ('"t, ms","U, mm/s"', SPEED, [0.002, 0.003]),
        ("Time (min),speed_min", SPEED, [120, 3]),
        ("time in hours,U(t)", SPEED, [7200, 3]),
        ("T,speed (measured)", SPEED, [2, 3]),
        ("t,speed [km/h]", SPEED, [2, 3 / 3.6]),
        ("t,speed_mm_s", SPEED, [2, 0.003]),
        ("t,U / cm s-1", SPEED, [2, 0.03]),
        ("t,U [MM/S]", SPEED, [2, 0.003]),
        ("t,omega (rpm)", OMEGA, [2, np.pi / 10]),
        ("t,RPM", OMEGA, [2, np.pi / 10]),
        ("t,n [rev/s]", OMEGA, [2, 6 * np.pi]),
        ("t,n [Hz]", OMEGA, [2, 6 * np.pi]),
        ("t,omega [1/s]", OMEGA, [2, 3]),
        ("t,omega [°/s]", OMEGA, [2, np.pi / 60]),
        ("t,Q [mL/s]", FLOW_RATE, [2, 3e-6]),
        ("t,Q (m³/h)", FLOW_RATE, [2, 3 / 3600]),
        ("t,flow_l_min", FLOW_RATE, [2, 5e-5]),
        ("t,p [m2/s2]", PRESSURE, [2, 3]),
        ("t,nu [cSt]", OF_KEY["nu"], [2, 3e-6]),
        ("time,T", UNDECLARED, [2, 3]),
        ("t,T [K]", UNDECLARED, [2, 3]),
        ("time_a,T_in", UNDECLARED, [2, 3]),
        ("t,C_A_in", UNDECLARED, [2, 3]),
        ("t,U (run 3) [cm/s]", SPEED, [2, 0.03]),
        ("Speed [cm/s]", SPEED, [2, 0.03]),
        ("Dauer in ms, speed_mm_s", SPEED, [0.002, 0.003]),
        ("Dauer,T", UNDECLARED, [2, 3]),
        ("t,T [°C]", TEMPERATURE, [2, 276.15]),
        ("t,T_degC", TEMPERATURE, [2, 276.15]),
        ("t,T_C", TEMPERATURE, [2, 276.15]),
        ("T,t", TEMPERATURE, [3, 2]),
        ("t,q [°C mm/s]", of_scalar("T", KELVIN, "flux"), [2, 0.003]),
        ("t,C [mg/l]", of_scalar("C", [1, -3, 0, 0, 0, 0, 0], "value"), [2, 0.003]),
        ("t,C [%]", of_scalar("C", [0] * 7, "value"), [2, 0.03]),
        ("t,spin [rpm]", of_input("spin", {"boundary": {"a": {"omega": "spin"}}}), [2, np.pi / 10]),
    ],
)
def test_units_convert(read, header, quantity, row):
    assert read(f"{header}\n2,3\n", quantity)[0] == pytest.approx(row)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("t,a,b,c", [1, 2, 3, 4]),
        ("t,Uy,Ux,Uz", [1, 3, 2, 4]),
        ("w,v,u,t", [4, 3, 2, 1]),
        ("Time,U:2,U:1,U:0", [1, 4, 3, 2]),
        ("t,z-velocity,y-velocity,x-velocity", [1, 4, 3, 2]),
        ("t,U,v_y [cm/s],v_x [mm/s]", [1, 0.004, 0.03, 0]),
        (",time_s,Ux,Uy", [2, 3, 4, 0]),
        ("Time,Velocity [mm/s],,\n[s],x,y,z", [1, 0.002, 0.003, 0.004]),
        (",Velocity [mm/s],,\nt,x,y,z", [1, 0.002, 0.003, 0.004]),
    ],
)
def test_components_go_by_name(read, header, row):
    assert read(f"{header}\n1,2,3,4\n", IN_PLANE)[0] == pytest.approx(row)


@pytest.mark.parametrize(
    ("content", "quantity", "message"),
    [
        ("0,0,5\n1,5,2\n", OMEGA, "line 1 has 3 values.*semicolons"),
        ("t,omega\n0,0\n1,0,5\n", OMEGA, "line 3 has 3 values.*semicolons"),
        ("t,omega\n0,0,5\n1,0,5\n", OMEGA, "line 2 has 3 values.*semicolons"),
        ("0;1,250\n1;2\n", OMEGA, "line 1.*decimals or thousands"),
        ("0;0,5\n1.000;2\n", OMEGA, "line 1.*decimals or thousands"),
        ("0,1\n2,1\n1,1\n", OMEGA, "line 3: the time does not increase"),
        ("0,1\n1,n/a\n2,1\n", OMEGA, "line 2: 'n/a'"),
        ("0,n/a\n1,1\n2,1\n", OMEGA, "line 1: 'n/a'"),
        ("t,omega\n0,\n1,2\n2,3\n", OMEGA, "line 2 has 1 values"),
        ("t,omega\nNaN,1\n1,2\n2,3\n", OMEGA, "line 2: 'NaN'"),
        ("t,omega\nNaN,NaN\n1,2\n2,3\n", OMEGA, "line 2: 'NaN'"),
        ("t [ms],omega\nabout 0,1\n1,2\n2,3\n", OMEGA, "line 2: 'about 0'"),
        ("0,1\n#DIV/0!,2\n2,3\n", OMEGA, "line 2: '#DIV/0!'"),
        ('t,omega,note\n0,1,"a\n1,2,b\n2,3,c\n', OMEGA, "line 2: a quote"),
        ("", OMEGA, "no row of numbers"),
        ("t,omega\n1700000000,1\n1700000001,2\n", OMEGA, "line 2.*epoch seconds"),
        ("omega,clock\n1,0\n2,1\n", OMEGA, "which of 'omega', 'clock' is the time"),
        ("Ramp time\n0 1\n1 2\n", OMEGA, "could be a title"),
        ("Speed, km/h\n0,1\n1,2\n", SPEED, "is the time"),
        ("t,a,b\n0,1,2\n", OMEGA, "which of 'a', 'b' to take"),
        (",time_s,Ux,Uy\n0,0,1,2\n", VELOCITY, "each component once"),
        ("t,Ux,Uz\n0,1,2\n", IN_PLANE, "each component once"),
        ("t,p [kPa]\n0,1\n", PRESSURE, "divide by the density"),
        ("t,p_bar\n0,1\n", PRESSURE, "divide by the density"),
        ("t,flow_kg_s\n0,1\n", FLOW_RATE, "mass flow"),
        ("t,U [m/s]\n0,1\n", OMEGA, "'m/s' does not convert to rad/s"),
        ("t,n [1/min]\n0,1\n", OMEGA, "turns or radians"),
        ("time (ticks),U\n0,1\n", SPEED, "'ticks' is no known unit"),
        ("t,U [9**9**9**9 m/s]\n0,1\n", SPEED, "no known unit"),
        ("# time in ms and speed\n0 1\n", SPEED, "gives the time a unit"),
        ("t,T_degC\n0,1\n", UNDECLARED, "scalars.T.dimensions"),
        ("t,T [°C]\n0,1\n", UNDECLARED, "scalars.T.dimensions"),
        ("t,a [mm/s]\n0,1\n", of_input("a", {"nu": "0.01*a"}), "unit of a is unknown"),
    ],
)
def test_refused_tables(read, content, quantity, message):
    with pytest.raises(InputError, match=message):
        read(content, quantity)


@given(st.text('tms01.,; \n#"[]()/-^', max_size=12), st.text('01.,; \n#"-', max_size=8))
def test_any_table_gives_numbers_or_a_clear_error(read, header, rest):
    try:
        assert np.isfinite(read(f"{header}\n-1,2\n{rest}")).all()
    except InputError as error:
        assert "a.csv" in str(error)


def test_a_long_table_takes_little_memory(read):
    count = 20_000
    content = "t [ms],omega\n" + "".join(f"{i},{i % 7}.5\n" for i in range(count))
    assert read(content)[-1] == pytest.approx([(count - 1) / 1000, (count - 1) % 7 + 0.5])
    tracemalloc.start()
    try:
        read(content)
        assert tracemalloc.get_traced_memory()[1] < 250 * count
    finally:
        tracemalloc.stop()


def test_a_reduced_models_input_is_checked_as_a_condition_is(tmp_path):
    (tmp_path / "a.csv").write_text("spin (rpm),t [min]\n0,1\n6,2\n")
    condition = {"boundary": {"a": {"omega": "spin"}}}
    plan = Plan(Ranges.of({"spin": [-1, 1]}), condition, {}, substep=90.0, cycle=10)
    model, given = SimpleNamespace(plan=plan), {"spin": tmp_path / "a.csv"}
    assert Schedule(model, given, 90.0).sample(0, 1)[0][-1] == pytest.approx([np.pi / 10])
    for value in (given["spin"], [[60, 0], [120, 0.5]]):
        with pytest.raises(InputError, match="from 60 to 120 s, and the run from 0 to 30 s"):
            Schedule(model, {"spin": value}, 30.0)


def test_a_scalars_tables_take_its_dimensions(tmp_path):
    (tmp_path / "a.csv").write_text("T [°C],time [min]\n20,0\n30,2\n", encoding="utf-8")
    scalar = {"diffusivity": 1, "dimensions": KELVIN, "boundary": {"inlet": {"value": "a.csv"}}}
    found = settings.parse({"scalars": {"T": scalar}}, tmp_path).inlined_scalars()
    assert found["T"]["boundary"]["inlet"]["value"] == {
        "times": [0, 120],
        "values": pytest.approx([293.15, 303.15]),
    }


def test_a_prediction_follows_a_table_in_its_units(tiny, tmp_path):
    (tmp_path / "a.csv").write_text(",Uy [cm/s],time [ms],Ux [cm/s]\n0,0,0,100\n1,10,2000,120\n")
    tabled, stated = (
        tiny.database.predict(1.0, {"inlet": {"velocity": value}}, method="direct").velocity
        for value in (tmp_path / "a.csv", ["1 + 0.1*t", "0.05*t", 0])
    )
    assert tabled == pytest.approx(stated, abs=1e-5)


def test_a_table_that_a_run_never_reaches_is_refused(copy):
    (copy.path / "late.csv").write_text("t,value\n500,0\n510,0.1\n")
    spin = {"cylinder": {"omega": "late.csv"}}
    configure(copy, conditions={"late": {"boundary": spin}})
    message = "from 500 to 510 s, and the run from 0 to"
    for attempt in (
        lambda: copy.database.predict(2.0, {"cylinder": {"omega": copy.path / "late.csv"}}),
        lambda: copy.predict("late", 2.0),
        lambda: copy.sweep("nu", [0.01, 0.011], "late", 2.0),
    ):
        with pytest.raises(InputError, match=message):
            attempt()
    configure(copy, conditions={"late": {"boundary": spin, "period": 20}})
    with pytest.raises(InputError, match="its period from 0 to 20 s"):
        copy.predict("late", 1000.0)
    configure(
        copy, scalars={"T": {"diffusivity": 0.1, "boundary": {"inlet": {"value": "late.csv"}}}}
    )
    with pytest.raises(InputError, match=rf"scalars\.T\.boundary\.inlet\.value go {message}"):
        copy.predict("base", 2.0)


def test_a_database_opens_though_a_scalars_table_is_refused(copy):
    (copy.path / "a.csv").write_text("t,T [degC]\n0,20\n")
    configure(copy, scalars={"T": {"diffusivity": 0.1, "boundary": {"inlet": {"value": "a.csv"}}}})
    with pytest.warns(TrustWarning, match="those of the last build"):
        assert copy.database.step > 0
    with pytest.raises(InputError, match="dimensions"):
        copy.predict("base", 2.0)
