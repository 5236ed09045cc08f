"""The problems that the kernels cover. A term is linearised in C++, in Numba and in NumPy."""

from ..base.errors import InputError
from ..physics.problem import Problem


def uncovered(problem: Problem) -> str | None:
    """What the problem has and the kernels lack."""
    kinds = [term.kind for term in problem.terms]
    for patch in problem.mesh.patches:
        if patch.role == "coupled":
            kinds.append("wedges and rotational cyclic patches")
        elif patch.velocity_type == "pressureInletVelocity":
            kinds.append(patch.velocity_type)
    return next(filter(None, kinds), None)


def missing_kernels(problem: Problem, user: str) -> InputError:
    """The error for a `user` of kernels, where there are none."""
    if lacking := uncovered(problem):
        return InputError(
            f"{user} needs kernels, and those do not cover {lacking}. Use the method auto, direct "
            'or reduced, with propagator.kernel = "auto" in study.toml.'
        )
    return InputError(
        f"{user} needs kernels, and this database has none. Set "
        "propagator.kernel = \"compact\" in study.toml, and run 'pydevprop build'. That keeps the "
        "recording."
    )
