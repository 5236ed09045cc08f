"""The arrays that the direct step's loops work on. `direct` explains packs, rings and the sweep."""

from typing import NamedTuple

import numpy as np

from ...linalg.compiled.team import Teammate

Blocks = np.ndarray
Index = np.ndarray
Packs = np.ndarray  # blocks of indices
CELL_PACKS, FACE_PACKS, EDGES, CELLS = range(4)  # the columns of a `Share`


class Cells(NamedTuple):
    own: Packs
    own_slot: Packs  # of the pressure
    start: Index  # of each pack's sides; a cell with fewer has blank ones
    node: Packs  # beyond each side
    side_slot: Packs
    weights: Blocks  # of the velocity's gradient
    pressure_weights: Blocks
    reach: Blocks  # to each side's centre
    side_face: Packs  # these two are empty if the pressure has no jumps
    side_sign: Blocks  # 1 where the cell owns that face, and -1 where it does not
    per_volume: Blocks  # cell by cell
    conductance: Blocks  # the same: the sum over its faces
    explicit: Blocks  # the same, of what the lines leave
    is_thick: Blocks  # 0 for a cell of a line, or else 1


class Share(NamedTuple):
    """One thread's part of the mesh: a range of cells, with the faces whose later cell they are.

    A row of `stretches` says where these end: the packs of cells, the packs of inner faces, the
    boundary faces among `Edges.by_owner`, and the cells that are then complete. The sweep reaches
    into the neighbouring shares, so that it need not wait for them.

    `halves` has the bounds of two ranges, in the same columns. While every thread is in the same
    half, no two of them add to one cell.
    """

    mate: Teammate
    stretches: Index
    halves: Index
    slopes: Blocks  # rings
    stresses: Blocks
    rates: Blocks
    diagonals: Blocks


class Faces(NamedTuple):
    owner: Packs
    neighbour: Packs
    owner_slot: Packs
    neighbour_slot: Packs
    weight: Blocks  # 1 on an open face, whose flux is that of its cell's velocity
    conductance: Blocks
    least_keep: Blocks
    area: Blocks
    skew: Blocks
    from_owner: Blocks
    from_neighbour: Blocks
    # These two are empty unless the mesh has coupled faces, of which each pair is one inner face.
    turn: Blocks  # a row vector times this goes from the neighbour's side to the owner's
    is_wedge: Blocks  # 1 or 0


class Edges(NamedTuple):
    """The boundary faces but for the coupled ones, in packs of one."""

    faces: Faces
    by_owner: Index
    normal_over_size: Blocks
    keeps_mismatch: Blocks  # 1 or 0
    leaving: Blocks  # for each open and slip face, takes its cell's velocity to its own
    entering: Blocks  # the same where the flow enters
    given: Blocks  # and what is added there
    loses_pressure: Blocks  # for each open face, 1 or 0
    open_conductance: Blocks  # the same; none on a mixed face
    first_open_slot: int
    beyond: Index  # for each coupled face, the cell that its node is
    turn: Blocks  # and how that is turned
    level: int  # the slot at which the pressure is zero, or -1
    pinned: int  # the slot at which the pressure's matrix holds it, where no patch does


class Limiter(NamedTuple):
    by_cell: bool
    by_face: bool
    widening: np.float32


class Scheme(NamedTuple):
    """See physics.schemes.Schemes."""

    central: np.float32
    along: np.float32
    bounded: bool
    is_tvd: bool
    tvd: tuple[np.float32, ...]
    is_blended: bool
    blend: tuple[np.float32, ...]
    limiter: Limiter
    pressure_limiter: Limiter
    limits_convection: bool
    limits_stress: bool
    uses_slope: bool  # for the values on faces
    is_skewed: bool  # whether any face has a non-orthogonal correction
    upwind_share: np.float32
    adds_inertia: bool  # see solver/inertia.py


class Fluxes(NamedTuple):
    flux: Blocks
    lagging: Blocks
    flux_mismatch: Blocks  # the flux less that of the interpolated velocity
    eddy: Blocks  # the viscosity beyond that of the controls
    # The rest are empty unless a term sets them; see physics.terms.
    jump: Blocks
    last_jump: Blocks  # with which the last pressure was found
    frame: Blocks
    in_frame: Blocks  # 1 or 0
    mobility: Blocks  # see solver/mobility.py


class Forcing(NamedTuple):
    """What terms have left in their `Workspace`. Each is empty unless one sets it."""

    su: Blocks
    inertia: Blocks
    diagonal: Blocks
    mobility: Blocks
    raised: Blocks
    jumps: Blocks  # on all faces, one by one


class Mixed(NamedTuple):
    """See physics.terms.MixedFaces. The pressure on those has the last slots."""

    face: Index  # among the `Edges`
    coupling: Blocks  # its conductance in the pressure's matrix, but for its cell's mobility
    yields: Blocks  # 1 where that is not zero, or else 0
    follows_cell: Blocks  # 1 or 0
    fraction: Blocks
    given: Blocks
    share: Blocks
    ambient: Blocks


class Lines(NamedTuple):
    """See mesh.lines. Each link's `conductance` is the implicit part of that towards its parent."""

    cell: Index
    parent: Index
    face: Index
    conductance: Blocks
    weight: Blocks  # its cell's share in linear interpolation to that face
    volume: Blocks
    wall_link: Index  # for each fixed face that is implicit
    wall: Index  # among the fixed faces
    wall_face: Index
    wall_conductance: Blocks


class LineWork(NamedTuple):
    change: Blocks  # of a stage, in the cells
    eddy: Blocks  # on all faces, one by one
    sums: Blocks  # link by link, as are the rest
    pivots: Blocks
    shares: Blocks


class Work(NamedTuple):
    velocity: Blocks  # on the nodes
    guess: Blocks  # the same, after the first stage
    grad_p: Blocks  # the pressure's gradient
    pressure: Blocks  # by slot
    pressure_rows: Blocks  # the same, as the factor takes it
    last_pressure: Blocks  # by slot, while the next is being found
    inner: Fluxes
    edge: Fluxes
    throughput: Blocks  # in the cells: the sum of the fluxes' sizes
    damping: Blocks  # the same, 1/s
    stiffness: Blocks  # the same: the Courant number per second, and the rate of diffusion
    eddy_rates: Blocks  # (1, 2): the eddy viscosity's rate of diffusion, and what the lines leave
    eddy_rate: Blocks  # the same, one by one
    forcing: Forcing
    mixed: Mixed
    lines: Lines
    line_work: LineWork
    weights: Blocks
    fixed: Blocks  # the controls of each substep's start, and of the last one's end
    pressures: Blocks
    nu: Blocks
