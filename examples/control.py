"""Find a linear controller on the reduced model, and confirm it in pisoFoam.

Usage: python examples/control.py STUDY [ROUNDS [GENERATIONS]]

It serves any study with [control], such as the templates `jets` and `cylinder`.
"""

import sys
import time

import numpy as np
from scipy.optimize import differential_evolution

import pydevprop

study = pydevprop.Study(sys.argv[1])
rounds = int(sys.argv[2]) if len(sys.argv) > 2 else 2
generations = int(sys.argv[3]) if len(sys.argv) > 3 else 25


class Linear:
    """Acts on the last two observations, which together tell the wake's phase."""

    def __init__(self, gains, centre, spread):
        self.gains, self.centre, self.spread = gains.reshape(-1, 2 * len(centre)), centre, spread
        self.reset()

    def reset(self):
        self.last = None

    def __call__(self, observation):
        now = (observation - self.centre) / self.spread
        before, self.last = now if self.last is None else self.last, now
        return np.tanh(self.gains @ np.concatenate([now, now - before]))


def episode(env, policy):
    """The observations, and the rewards until the episode is over or leaves the trusted states."""
    (observation, _), rows, over = env.reset(seed=0), [], False
    while not over:
        observation, reward, _, over, _ = env.step(policy(observation))
        rows.append((observation, reward))
    return [np.array(column) for column in zip(*rows, strict=True)]


env = pydevprop.gym.FlowEnv(study.path)
free, free_rewards = episode(env, lambda _: np.zeros(env.action_space.shape))
scales = free.mean(axis=0), np.full(free.shape[1], free.std(axis=0).max())


def cost(gains):
    """An episode that ends early gets the free flow's worst reward for the rest."""
    rewards = episode(env, Linear(gains, *scales))[1]
    rest = np.full(len(free_rewards) - len(rewards), free_rewards.min())
    return -np.concatenate([rewards, rest])[len(free_rewards) // 4 :].mean()


began, size = time.time(), 2 * free.shape[1] * env.action_space.shape[0]
population = np.random.default_rng(0).normal(0, 0.15, (5 * size, size))
for done in range(1, rounds + 1):
    found = differential_evolution(
        cost, [(-1, 1)] * size, init=population, maxiter=generations, tol=0, polish=False, rng=0
    )
    policy = Linear(found.x, *scales)
    print(f"Round {done}: the reward goes from {free_rewards.mean():.4f} to {-found.fun:.4f}.")
    if done < rounds:
        study.retrain(policy)
        env = pydevprop.gym.FlowEnv(study.path)
        population = found.x + np.random.default_rng(done).normal(0, 0.1, population.shape)
        population[0] = found.x
print(f"Found in {time.time() - began:.0f} s: the gains {found.x.round(3).tolist()}")

runs = study.confirm(policy)
for name in ("uncontrolled", "predicted", "pisofoam"):
    cd, cl, rms = (runs[name][key] for key in ("mean_cd", "mean_cl", "rms_cl"))
    print(f"{name:>12}: mean Cd {cd:.4f}, mean Cl {cl:.3f}, rms Cl {rms:.3f}")
