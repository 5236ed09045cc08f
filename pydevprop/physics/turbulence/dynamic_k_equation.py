"""Kim and Menon, AIAA 95-0356: `KEquation`, with coefficients from the smallest resolved eddies."""

from dataclasses import dataclass

import numpy as np

from .model import SMALL, Balance, Local, Model, Resolved


def _deviator(tensor: np.ndarray) -> np.ndarray:
    """(6, ...) from (dim, dim, ...), such that a sum of products of two is their double dot."""
    dim = len(tensor)
    found = np.zeros((6, *tensor.shape[2:]), tensor.dtype)
    found[:dim] = [tensor[i, i] for i in range(dim)]
    found[:3] -= found[:3].mean(axis=0)
    for row, (i, j) in enumerate(zip(*np.triu_indices(dim, 1), strict=True), 3):
        found[row] = (tensor[i, j] + tensor[j, i]) * 0.5**0.5
    return found


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("i...,i...->...", a, b)


@dataclass(frozen=True)
class DynamicKEquation(Model):
    fields = ("k",)
    needs = ("delta", "Ck", "Ce")

    def set_coefficients(self, at: Local, resolved: Resolved) -> None:
        velocity, gradient, filtered = resolved
        # The stress is a small difference of products, which single precision would lose.
        velocity = velocity.astype(float)
        smooth = filtered(velocity)
        stress = filtered(velocity[:, None] * velocity) - smooth[:, None] * smooth
        energy = np.maximum(np.trace(stress) / 2, SMALL)
        speed = np.sqrt(energy)
        strain = _deviator(gradient)
        smooth_strain = filtered(strain)

        leonard = filtered(_deviator(stress))
        modelled = filtered(-2 * at.delta * speed * smooth_strain)
        fit = filtered(_dot(leonard, modelled) / 2) / (filtered(_dot(modelled, modelled)) + 1e-300)
        at.Ck[:] = np.maximum(fit, 0)

        unresolved = filtered(_dot(strain, strain)) - _dot(smooth_strain, smooth_strain)
        dissipation = filtered((at.nu + at.nut) * unresolved)
        at.Ce[:] = np.maximum(dissipation / filtered(energy * speed / (2 * at.delta)), 0)

    def eddy_viscosity(self, at: Local) -> np.ndarray:
        return at.Ck * np.sqrt(at.k) * at.delta

    def balances(self, at: Local) -> tuple[Balance, ...]:
        return (Balance(at.nu + at.nut, at.production, at.Ce * np.sqrt(at.k) / at.delta),)
