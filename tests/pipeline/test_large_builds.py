"""What a large mesh does differently, on small ones that the limits are lowered for."""

import logging
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import NO_KERNELS, box, take_as_large

from pydevprop import Database, InputError, Study
from pydevprop.api import kept_states
from pydevprop.base import parts
from pydevprop.base.parts import Part
from pydevprop.openfoam import piso, programs
from pydevprop.openfoam.case_reading import prepare
from pydevprop.recording import direct_spinup, recording
from pydevprop.recording.spinup import initial_state

WAKE = NO_KERNELS | {"resolution": 0.3, "inputs": {}}


def seconds_of_pisofoam(study):
    return sum(Part(path).meta["duration"] for path in study.path.glob("work/runs/run-*"))


@pytest.fixture(scope="module")
def wake(tmp_path_factory):
    """Its first build is killed during the spin-up."""
    with pytest.MonkeyPatch.context() as patch:
        take_as_large(patch)
        study = Study.init(tmp_path_factory.mktemp("wake") / "study", "cylinder", values=WAKE)
        save = direct_spinup._Checkpoints.save
        saved = []

        def save_and_die(self, steps, *rest):
            save(self, steps, *rest)
            saved.append(steps)
            if len(saved) == 2:
                raise KeyboardInterrupt

        patch.setattr(direct_spinup._Checkpoints, "save", save_and_die)
        with pytest.raises(KeyboardInterrupt):
            study.build(jobs=1)
        study.build(jobs=1)
    return study, saved


def test_a_spin_up_goes_on_from_where_it_was_killed(wake):
    study, saved = wake
    assert len(saved) > 2 and saved == sorted(set(saved))
    assert not list(study.path.glob("work/runs/unfinished-*"))


def test_pisofoam_runs_for_little_more_than_a_period(wake):
    study, _ = wake
    info = study.database.info()
    [reference] = info["references"]
    assert reference["mismatch"] <= recording.STAYS and info["direct"]["trusted"]
    assert reference["period"] < seconds_of_pisofoam(study) < 1.3 * reference["period"]


def test_pisofoam_goes_on_if_it_leaves_the_direct_steps_cycle(wake, tmp_path, monkeypatch):
    take_as_large(monkeypatch)
    monkeypatch.setattr(recording, "STAYS", 0)
    study = Study(shutil.copytree(wake[0].path, tmp_path / "study"))
    shutil.rmtree(study.path / "database")
    [reference] = study.build(jobs=1).info()["references"]
    assert seconds_of_pisofoam(study) > 3 * reference["period"]
    [first] = wake[0].database.info()["references"]
    assert reference["period"] == pytest.approx(first["period"], rel=2e-3)


@pytest.mark.parametrize("cores", [1, 2])
def test_a_killed_pisofoam_goes_on_and_gives_the_same(cores, tmp_path, monkeypatch, caplog):
    take_as_large(monkeypatch)
    monkeypatch.setattr(piso, "CELLS_FOR_A_RANK", 10)
    monkeypatch.setattr(piso, "idle_cores", lambda: 4)
    case = prepare(box(tmp_path / "case"), tmp_path / "work")
    unbroken = piso.Piso(case, tmp_path / "unbroken", ranks=None, threads=cores)
    ramp = np.outer([1, 1.1], case.controls)
    ramp[:, -1] = case.controls[-1]
    arguments = ("test", initial_state(case), ramp, 0.02, 8, 2, True)
    expected = unbroken.run(*arguments)

    real = programs.run

    def killed(folder, program, *words, **options):
        """As if in the middle of a row of the forces, and of a time folder."""
        if program != "pisoFoam":
            return real(folder, program, *words, **options)
        assert options["ranks"] == cores
        real(folder, program, *words, **options)
        for place in list(folder.glob("processor*")) or [folder]:
            shutil.rmtree(place / "0.16")
            (place / "0.12/U").write_text("FoamFile {")
        forces = folder / "postProcessing/wall0/0/force.dat"
        forces.write_text(forces.read_text().split("\n0.12")[0] + "\n0.12 1.5e")
        raise KeyboardInterrupt

    broken = replace(unbroken, cache=tmp_path / "broken")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(programs, "run", killed)
        broken.run(*arguments)
    with caplog.at_level(logging.INFO):
        found = broken.run(*arguments)
    assert "goes on from 0.08 s" in caplog.text
    assert found.velocity == pytest.approx(expected.velocity, abs=2e-4)
    for ours, theirs in zip(found.trace, expected.trace, strict=True):
        assert ours == pytest.approx(theirs, abs=2e-3 * np.abs(theirs).max())


def test_a_large_file_is_checked_when_it_is_first_used(own, monkeypatch):
    monkeypatch.setattr(parts, "CHECKED_LATE", 0)
    path = next(own.path.glob("database/series-*/velocity.npy"))
    whole = Database.open(own.path / "database")
    data = bytearray(path.read_bytes())
    data[-2] ^= 1
    path.unlink()
    path.write_bytes(data)
    database = Database.open(own.path / "database")
    assert database.step == whole.step
    for use in (lambda: database.predict(1.0), lambda: pickle.dumps(database)):
        with pytest.raises(InputError, match=r"velocity\.npy does not match its checksum"):
            use()
    shutil.rmtree(own.path)
    assert whole.predict(1.0).trusted.all()


def test_a_result_beyond_the_memory_is_read_from_disk(own, tmp_path, monkeypatch):
    with (own.path / "study.toml").open("a") as file:
        file.write("\n[scalars.T]\ndiffusivity = 0.01\nboundary.left.value = 1\n")
    faster = {"left": {"velocity": (1.2, 0, 0)}}
    expected = own.database.predict(2.0, faster)
    monkeypatch.setattr(kept_states, "MEMORY_SHARE", 0)
    on_disk = own.database.predict(2.0, faster)
    assert isinstance(on_disk.velocity.base, np.memmap)
    for found in (on_disk, pickle.loads(pickle.dumps(on_disk))):
        for name in ("velocity", "pressure", "mean_velocity"):
            assert np.array_equal(getattr(found, name), getattr(expected, name))
        assert np.array_equal(found.scalars["T"], expected.scalars["T"])
        assert found.summary == expected.summary
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(1, 1, 10**4))
    with pytest.raises(InputError, match="Set TMPDIR"):
        own.database.predict(1e3)
