"""What a reduced model is made from, and how it finds out that it is wrong."""

import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
from support import configure, contents_of, settings_of, train_briefly

from pydevprop import TrustWarning
from pydevprop.api.contents import Contents
from pydevprop.api.controlling import Controlling
from pydevprop.base.parts import Part
from pydevprop.outputs.errors import Errors
from pydevprop.outputs.verdict import judge
from pydevprop.reduced import held_out
from pydevprop.reduced.basis import focus, leading_modes, regressed
from pydevprop.reduced.galerkin import Galerkin
from pydevprop.rom.encoder import Encoder
from pydevprop.study import training


def test_the_streaming_pod_is_the_svd_up_to_its_error_target():
    random = np.random.default_rng(0)
    sizes = 0.5 ** np.arange(30)
    matrix = (random.normal(size=(400, 30)) * sizes @ random.normal(size=(30, 90))).astype("f")
    _, exact, directions = np.linalg.svd(matrix, full_matrices=False)
    values, vectors = leading_modes(np.split(matrix, 10), 8, error=0.0)
    assert values == pytest.approx(exact[:8], rel=1e-3)
    assert np.abs((vectors * directions[:8]).sum(axis=1)) == pytest.approx(1, abs=1e-3)

    _, vectors = leading_modes(np.split(matrix, 10), 20, error=0.2)
    enough, one_less = (matrix - matrix @ some.T @ some for some in (vectors, vectors[:-1]))
    assert np.linalg.norm(enough) / 20 <= 0.2 < np.linalg.norm(one_less) / 20


def test_the_galerkin_equations_know_how_a_disturbance_changes(with_inputs):
    contents = contents_of(with_inputs.database)
    mesh = contents.case.mesh
    part = Part(next(with_inputs.path.glob("work/reduced-*/basis-*")))
    basis = {name[:-4]: part[name[:-4]] for name in part.names}
    modes = len(basis["matrix"])
    sampler = Controlling(settings_of(with_inputs))._sampler
    held = np.zeros((3, 3, 2))
    [flow], _ = sampler.advance([sampler.start(held[0, 0])], held[:1])

    flows = [flow]
    for shape in regressed(basis, "velocity", modes)[[-modes, 2 - modes]]:
        kick = np.zeros_like(flow.velocity)
        kick[: mesh.cells] = 0.3 * shape.reshape(mesh.cells, -1)
        laid_out = contents.predictor.simulator.direct_mesh
        flux = np.float32(laid_out.first_fields(kick, flow.controls)["phi"])
        changes = {"U": kick, "phi": flux, "phi_lagging": flux}
        kicked = {name: flow.fields[name] + change for name, change in changes.items()}
        flows.append(replace(flow, fields=flow.fields | kicked))
    encode = Encoder(basis["matrix"], basis["offset"])
    before = encode(sampler.flat(flows), held[:, 0])
    exact = encode(sampler.flat(sampler.advance(flows, held)[0]), held[:, 0]) - before

    nu = basis["nu"][0]
    arrays = (basis[name] for name in ("quadratic", "viscous", "other"))
    found = Galerkin(*arrays, contents.reduced.plan.substep, nu).change(
        held[:, 0], np.full(3, nu), before
    )
    exact, found = ((change[1:] - change[0])[:, :6] for change in (exact, found))
    assert np.linalg.norm(found - exact) < 0.2 * np.linalg.norm(exact)


def test_new_probes_need_no_new_runs(own, monkeypatch):
    train_briefly(monkeypatch, 3)
    monkeypatch.setattr(training, "_task", lambda path, *_: pytest.fail(f"{path.name} was run"))
    point = [0.4, 0.3, 0.5]
    configure(own, predict={"probes": [point]})
    database = own.build()
    found = database.reduced.predict(20.0, {"speed": 1.2}).probes[-1]
    exact = database.predict(20.0, {"left": {"velocity": (1.2, 0, 0)}}).probe([point])[-1]
    assert found == pytest.approx(exact, rel=0.01, abs=0.005)


def test_a_run_near_resonance_is_right_or_flagged(with_inputs):
    """A sine at the flow's own frequency may lock the wake, or beat with it."""
    database = with_inputs.database
    rate = 2 * np.pi / database.info()["references"][0]["period"]
    flagged = 0
    for size, ratio in ((0.15, 0.9), (0.3, 0.8), (0.3, 1.15)):
        spin = f"{size}*sin({ratio * rate:.4f}*t)"
        exact = database.predict(150.0, {"cylinder": {"omega": spin}}, method="direct").summary
        with warnings.catch_warnings(action="ignore", category=TrustWarning):
            found = database.reduced.predict(150.0, {"spin": spin}).summary
        ours, theirs = (each["walls"]["cylinder"] for each in (found, exact))
        for name, key, bound in (
            ("mean_force", "mean_cd", 0.03),
            ("frequency", "frequency", 0.03),
            ("amplitude", "rms_cl", 0.1),
        ):
            if found["verdict"][name]["trusted"]:
                assert ours[key] == pytest.approx(theirs[key], rel=bound), (spin, name)
            flagged += not found["verdict"][name]["trusted"]
    assert flagged < 6


@pytest.mark.filterwarnings("ignore::pydevprop.TrustWarning")
def test_peers_that_disagree_withdraw_trust_under_varying_inputs(own, monkeypatch):
    """The peers' outputs are raised by a fifth."""
    from pydevprop.gym import FlowEnv

    def trusted():
        model = own.database.reduced
        ramp = {"speed": "1 + 0.1*sin(0.2*t)"}
        run = model.predict(60.0, ramp)
        *_, last_piece = model.stream(60.0, ramp, piece=7.0)
        env = FlowEnv(own.path)
        env.reset(seed=0)
        *_, info = [env.step([0.005 * step]) for step in range(40)][-1]
        assert model.predict(60.0, {"speed": 1.1}).summary["trusted"]
        return [run.summary["trusted"], run.trusted[-1], last_piece.trusted[-1], info["trusted"]]

    assert all(trusted())
    model = contents_of(own.database).reduced
    wrong = tuple(replace(peer, readout=1.2 * peer.readout) for peer in model.peer_dynamics)
    monkeypatch.setattr(Contents, "reduced", replace(model, peer_dynamics=wrong))
    assert not any(trusted())


def test_peers_in_another_flow_withdraw_trust_from_every_quantity(with_inputs):
    evidence = contents_of(with_inputs.database).reduced.evidence
    best = min(range(16), key=lambda point: evidence.at_points[point].errors["mean_force"])
    for name, is_spared in (("peak_shear", True), ("amplitude", False)):
        found = evidence.of_peers_statistics(Errors(**{name: 0.06}), [best])
        verdict = judge(found, 0.03)["verdict"]
        assert not verdict[name]["trusted"] and verdict["mean_force"]["trusted"] == is_spared


def test_modes_that_look_upstream_weigh_the_cells_before_the_body(with_inputs):
    case = contents_of(with_inputs.database).case
    near, ahead = (focus(case.mesh, case.scales, case.controls, flag) for flag in (False, True))
    x = case.mesh.points[: case.mesh.cells, 0]
    assert (ahead[x < -1.1] == 1).all() and near[x < -10].max() < 0.05
    assert (ahead == near)[x > -0.9].all()


def test_a_sweep_takes_the_direct_step_where_the_model_is_poor(own, monkeypatch):
    model = contents_of(own.database).reduced
    errors = np.array(model.checks.errors)
    errors[np.argmax(model.checks.points)] = 0.5
    poor = replace(model, checks=replace(model.checks, errors=errors.tolist()))
    monkeypatch.setattr(Contents, "reduced", poor)
    alone = own.sweep("speed", [0.8, 1.3], method="reduced")
    assert alone["trusted"].tolist() == [True, False] and not alone["direct"].any()
    table = own.sweep("speed", [0.8, 1.3])
    assert table["trusted"].all() and table["direct"].tolist() == [False, True]
    exact = own.sweep("speed", [1.3], method="direct")
    assert table["pressure_drop"].tolist() == [alone["pressure_drop"][0], *exact["pressure_drop"]]


def test_points_where_the_own_start_leads_elsewhere_are_run_again_and_named(own, monkeypatch):
    """At the highest speeds, the runs from the case's own start get half as much again."""
    train_briefly(monkeypatch, 4)
    settle = held_out.settle

    def with_second_state(sampler, points, start, **options):
        found = settle(sampler, points, start=start, **options)
        if start is not None:
            found["outputs"][points[:, 0] > 0.7] *= 1.5
        return found

    monkeypatch.setattr(held_out, "settle", with_second_state)
    expected = own.database.reduced.predict(40.0, {"speed": 1.3}).summary
    for path in [*own.path.glob("work/reduced-*"), *own.path.glob("database/reduced-*")]:
        shutil.rmtree(path)
    model = own.build().reduced
    fast, slow = (model.predict(40.0, {"speed": speed}).summary for speed in (1.3, 0.9))
    assert fast["pressure_drop"] == pytest.approx(expected["pressure_drop"], rel=0.01)
    assert "two states" in fast["warning"] and slow["trusted"]
