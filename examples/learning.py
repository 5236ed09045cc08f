"""Learn a controller with Stable-Baselines3's PPO on the reduced model, and confirm it in pisoFoam.

Usage: python examples/learning.py STUDY [ROUNDS [STEPS]]

After each round but the last, the reduced model is trained on the controller's own runs.
It needs `pip install stable-baselines3`, and a study with [control], such as the template `jets`.
"""

import sys
import time

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

import pydevprop

MEMBERS = 64
study = pydevprop.Study(sys.argv[1])
rounds = int(sys.argv[2]) if len(sys.argv) > 2 else 6
steps = int(sys.argv[3]) if len(sys.argv) > 3 else 500_000
torch.set_num_threads(1)


def without_control():
    """The observations and the rewards of an episode."""
    env = pydevprop.gym.FlowEnv(study.path)
    env.reset(seed=0)
    rows, over = [], False
    while not over:
        observation, reward, _, over, _ = env.step(np.zeros(env.action_space.shape))
        rows.append((observation, reward))
    return [np.array(column) for column in zip(*rows, strict=True)]


free, free_rewards = without_control()
centre, spread = free.mean(axis=0), free.std(axis=0).max() / 2
resting = free_rewards.mean()


class Senses:
    """The last two observations, scaled. Together they tell the wake's phase."""

    def __init__(self):
        self.last = None

    def __call__(self, observation):
        now = (observation - centre) / spread
        before, self.last = now if self.last is None else self.last, now
        return np.concatenate([now, 2 * (now - before)], axis=-1)


class ForLearning(VecEnv):
    """Our vector environment as Stable-Baselines3 wants it, with rewards of about unit size."""

    def __init__(self):
        self.envs = pydevprop.gym.VectorFlowEnv(study.path, MEMBERS)
        senses = gymnasium.spaces.Box(-np.inf, np.inf, (2 * len(centre),))
        super().__init__(MEMBERS, senses, self.envs.single_action_space)

    def reset(self):
        self.senses = Senses()
        return self.senses(self.envs.reset(seed=0)[0])

    def step_async(self, actions):
        self.actions = actions

    def step_wait(self):
        observations, rewards, _, truncated, info = self.envs.step(self.actions)
        sensed = self.senses(observations)
        gains = np.maximum(rewards / abs(resting) - np.sign(resting), -3) * info["_time"]
        ends = ({"TimeLimit.truncated": True, "terminal_observation": each} for each in sensed)
        infos = [end if over else {} for end, over in zip(ends, truncated, strict=True)]
        return sensed, gains, truncated, infos

    def get_attr(self, name, indices=None):
        return [None] * MEMBERS

    close = set_attr = env_method = env_is_wrapped = None  # PPO needs none of these


class Policy:
    """`retrain` makes copies, each with senses of its own. They share the network."""

    def reset(self):
        self.senses = Senses()

    def __call__(self, observation):
        return learner.predict(self.senses(observation), deterministic=True)[0]


began = time.time()
policy = Policy()
learner = PPO(
    "MlpPolicy",
    ForLearning(),
    n_steps=128,
    batch_size=1024,
    gamma=0.99,
    learning_rate=1e-3,
    policy_kwargs={"log_std_init": -1.9},
    seed=0,
)
learner.policy.log_std.requires_grad_(False)  # or it stops exploring long before the wake is calm
for done in range(1, rounds + 1):
    learner.learn(steps)
    print(f"Round {done} is over after {time.time() - began:.0f} s.", flush=True)
    if done < rounds:
        study.retrain(policy)
        learner.set_env(ForLearning())

runs = study.confirm(policy)
for name in ("uncontrolled", "predicted", "pisofoam"):
    cd, cl, rms = (runs[name][key] for key in ("mean_cd", "mean_cl", "rms_cl"))
    print(f"{name:>12}: mean Cd {cd:.4f}, mean Cl {cl:.3f}, rms Cl {rms:.3f}")
