"""Closed loops on the coarse cylinder."""

import functools
import pickle
import shutil
import threading
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import NO_KERNELS, box, configure, contents_of, example, train_briefly

import pydevprop
from pydevprop import InputError, Study
from pydevprop.api.contents import Contents
from pydevprop.control.runs import doubt


@pytest.fixture
def study(with_inputs, tmp_path):
    ignored = shutil.ignore_patterns("runs", "segments", "results", "report")
    return Study(shutil.copytree(with_inputs.path, tmp_path / "cyl", ignore=ignored))


def test_all_methods_pass_the_checker_and_agree(with_inputs):
    lifts = {}
    for method in ("reduced", "direct", "pisofoam"):
        env = pydevprop.gym.FlowEnv(with_inputs.path, method=method)
        check_env(env, skip_render_check=True)
        assert env.observed == ["cd", "cl", "probe0.U_x", "probe0.U_y", "probe0.p"]
        env.reset(seed=3)
        steps = [env.step([0.5]) for _ in range(4)]
        lifts[method] = [observation[1] for observation, *_ in steps]
        _, reward, _, _, info = steps[-1]
        assert reward == pytest.approx(-info["cd"] - 0.2 * abs(info["cl"]))
        assert env.interval == pytest.approx(2 / 3)  # the whole steps nearest to 0.5 s
        assert (info["time"], info["spin"], info["speed"]) == pytest.approx((8 / 3, 0.4, 1))
    assert lifts["direct"] == pytest.approx(lifts["pisofoam"], abs=0.02)
    assert lifts["reduced"] == pytest.approx(lifts["pisofoam"], abs=0.06)


def test_episodes_are_seeded_and_end_where_trust_does(with_inputs):
    envs = gymnasium.vector.SyncVectorEnv([lambda: pydevprop.gym.FlowEnv(with_inputs.path)] * 3)
    first, _ = envs.reset(seed=[1, 2, 1])
    assert (first[0] == first[2]).all() and (first[0] != first[1]).any()
    env = envs.envs[0]
    calm = [env.step([0.0])[3] for _ in range(150)]
    assert calm == [False] * 149 + [True]
    with pytest.raises(InputError, match="1 finite number"):
        env.step([np.nan])


@pytest.mark.parametrize("method", ["reduced", "direct"])
def test_a_vector_environment_is_so_many_single_ones(study, method):
    configure(study, control={"episode": 16 if method == "reduced" else 2})
    envs = pydevprop.gym.VectorFlowEnv(study.path, 5, method)
    single = pydevprop.gym.FlowEnv(study.path, method)
    observations, _ = envs.reset(seed=4)
    assert observations in envs.observation_space and len(np.unique(observations[:, 1])) > 2
    assert single.reset(seed=4)[0] == pytest.approx(observations[0])
    random = np.random.default_rng(0)
    over = False
    while not over:
        actions = random.normal(0, 0.1, (5, 1))
        envs = pickle.loads(pickle.dumps(envs)) if random.random() < 0.1 else envs
        observations, rewards, _, truncated, infos = envs.step(actions)
        observation, reward, _, over, info = single.step(actions[0])
        assert observation == pytest.approx(observations[0], abs=2e-3)
        assert reward == pytest.approx(rewards[0], abs=2e-3) and (truncated == over).all()
        assert info["trusted"] == infos["trusted"][0] and info["time"] == infos["time"][0]
    _, rewards, _, truncated, infos = envs.step(actions)
    assert not (rewards.any() or truncated.any() or infos["_time"].any())
    assert envs.step(actions)[-1]["time"] == pytest.approx([envs.interval] * 5)
    with pytest.raises(InputError, match="for each of 5 members"):
        envs.step([0.0])
    for count, name, words in ((0, method, "from 1 to"), (2, "pisofoam", "one flow")):
        with pytest.raises(InputError, match=words):
            pydevprop.gym.VectorFlowEnv(study.path, count, name)


@pytest.mark.parametrize("reward", ["-cd", "cd", "10*abs(cl) - 20"])
def test_leaving_the_trusted_states_never_pays(study, reward):
    configure(study, control={"actions": ["speed", "spin"], "interval": 0.25, "reward": reward})
    env = pydevprop.gym.FlowEnv(study.path)

    def rewards(policy):
        env.reset(seed=0)
        found = []
        while not (step := env.step(policy(len(found))))[3]:
            found.append(step[1])
        return [*found, step[1]]

    calm = rewards(lambda _: [-0.25, 0.0])
    wild = rewards(lambda i: [(-1) ** i] * 2)
    assert len(wild) < len(calm) / 4 and sum(wild) < sum(calm) and wild[-1] <= min(calm)


def test_a_learners_exploration_stays_in_the_trained_states(with_inputs):
    envs = pydevprop.gym.VectorFlowEnv(with_inputs.path, 8)
    envs.reset(seed=0)
    random = np.random.default_rng(0)
    left = [envs.step(random.normal(0, 0.25, (8, 1)))[3].sum() for _ in range(140)]
    assert sum(left) == 0


def test_wild_actions_end_an_episode(study):
    configure(study, control={"actions": ["speed", "spin"], "interval": 0.25})
    env = pydevprop.gym.FlowEnv(study.path)
    env.reset(seed=0)
    steps = [env.step([(-1) ** i] * 2) for i in range(30)]
    assert steps[-1][3] and not steps[-1][4]["trusted"]
    for reward, said in (("-probe0.U_y**2", "as 'probe0_U_y'"), ("x", "cannot depend on x")):
        configure(study, control={"reward": reward})
        with pytest.raises(InputError, match=said):
            pydevprop.gym.FlowEnv(study.path)
    configure(study, control={"observe": ["lift"]})
    with pytest.raises(InputError, match=r"control\.observe: 'lift'"):
        pydevprop.gym.FlowEnv(study.path)


@pytest.mark.long
def test_the_example_finds_a_controller_that_holds_in_pisofoam(study):
    configure(study, control={"interval": 1.0, "episode": 50, "observe": ["cl"]})
    runs = example("control.py", study.path, 1, 8)["runs"]
    free, ours, theirs = (runs[name] for name in ("uncontrolled", "predicted", "pisofoam"))
    assert theirs["rms_cl"] < 0.7 * free["rms_cl"]
    assert ours["mean_cd"] == pytest.approx(theirs["mean_cd"], rel=0.03)
    assert "A controller" in (study.path / "report/index.html").read_text()


def test_a_prediction_that_pisofoam_contradicts_is_not_trusted():
    """On the full cylinder, a search found a calm wake that only the reduced model holds."""

    def run(cd, rms_cl):
        return {"trusted": True, "mean_cd": cd, "mean_cl": 0.01, "rms_cl": rms_cl}

    runs = {"uncontrolled": run(1.365, 0.459), "pisofoam": run(1.17, 0.138)}
    assert "mean_cd 1.09 against 1.17" in doubt(runs | {"predicted": run(1.089, 0.12)}, 0.03)
    assert "rms_cl 0.023 against 0.138" in doubt(runs | {"predicted": run(1.17, 0.023)}, 0.03)
    assert doubt(runs | {"predicted": run(1.16, 0.11)}, 0.03) is None


@pytest.mark.filterwarnings("ignore::pydevprop.TrustWarning")
def test_an_episode_and_a_run_agree_on_where_the_model_is_poor(own, monkeypatch):
    """The model's errors are raised at its fastest point, so that it is poor there alone."""
    model = contents_of(own.database).reduced
    fastest = int(np.argmax(model.checks.points))
    errors = np.array(model.checks.errors)
    errors[fastest] = 0.5
    poor = replace(model, checks=replace(model.checks, errors=errors.tolist()))
    assert poor.checks.poor == [fastest]
    monkeypatch.setattr(Contents, "reduced", poor)

    env = pydevprop.gym.FlowEnv(own.path)
    for action, trusted in ((0.0, True), (model.checks.points[fastest][0], False)):
        env.reset(seed=0)
        *_, info = [env.step([share * action]) for share in np.linspace(0, 1, 40)][-1]
        run = own.database.reduced.predict(info["time"], {"speed": [1.0, info["speed"]]})
        assert info["trusted"] == run.summary["trusted"] == run.trusted[-1] == trusted
    for warning in (info["warning"], run.summary["warning"]):
        assert "poor near speed = " in warning


@pytest.mark.long
def test_retraining_makes_a_policys_states_known(tmp_path, monkeypatch):
    """Flipping the inflow at every step is far from what random training does."""
    train_briefly(monkeypatch, 5)
    values = {"inputs": {"speed": [0.7, 1.3]}, "reduced.boundary.left.velocity": ["speed", 0, 0]}
    values |= {"control.interval": 0.01, "control.observe": ["speed"]} | NO_KERNELS
    study = Study.init(tmp_path / "study", case=box(tmp_path / "case"), values=values)
    study.build()

    def flip(observation):
        return [-1.0 if observation[0] > 1 else 1.0]

    def trusted():
        env = pydevprop.gym.FlowEnv(study.path)
        observation, _ = env.reset(seed=0)
        for _ in range(60):
            observation, *_, info = env.step(flip(observation))
        return info["trusted"]

    with pytest.raises(InputError, match="cannot be copied"):
        study.retrain(functools.partial(lambda _, observation: [0.0], threading.Lock()))
    assert not trusted()
    study.retrain(flip)
    assert trusted()
