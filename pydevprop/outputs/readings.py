"""The numbers that are read off a flow at every substep, as one vector."""

from ..base.layout import Layout


def readings_layout(walls: int, patches: int) -> Layout:
    """The four loads are the pressure force, the viscous force, and their torques.

    `walls` includes bodies, and a torque is about the centre of each.
    A flow rate is out of the domain.
    """
    return Layout({"loads": (walls, 4, 3), "pressure": (patches,), "flow_rate": (patches,)})
