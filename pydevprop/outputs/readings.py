"""The numbers that are read off a flow at every substep, as one vector."""

from ..base.layout import Layout


def readings_layout(walls: int, patches: int, terms: int = 0) -> Layout:
    """The four loads are the pressure force, the viscous force, and their torques.

    `walls` includes bodies, and a torque is about the centre of each.
    A flow rate is out of the domain. The "terms" are those of sources and zones, such as a power.
    """
    on_patches = {"pressure": (patches,), "flow_rate": (patches,)}
    return Layout({"loads": (walls, 4, 3), **on_patches, "terms": (terms,)})
