"""Tuned constants and size limits that several modules share, with the reason for each value.

None depends on a particular flow: each is a ratio to a scale that is measured on the user's case.
"""

# Limits. A request beyond one is refused before any long work.
MOST_CFD_STEPS = 1_000_000  # in one pisoFoam run: hours even on a small mesh
MOST_STEPS = 1_000_000  # of a prediction that keeps a row of history for each

# Spin-up. The flow time is the length scale over the speed.
CHUNK = 10  # flow times in one cached run: two periods of a wake, whose Strouhal number is 0.2
CHUNK_SAMPLES = 80  # 40 a period, between which a cubic is exact to 1e-5
DIRECT_CHUNKS = 30  # at most, by the direct step; a flow that has not repeated by then never will
LARGEST_COURANT = 0.9  # of an adjustable step: PISO makes one pass, and loses accuracy beyond 1
REPEATS = 0.03  # mismatch after a period, over the fluctuation; the recording then closes better
STEADY = 1e-4  # change over velocity, below which a flow has stopped unless the change grows

# Recording.
STEPS_PER_PERIOD = 10  # the paper's choice; at five, its error doubles
STATES_PER_STEP = 10  # the nearest state is then within 2 degrees of phase
IRREGULAR_SEGMENTS = 30  # three periods' worth, for a flow that does not repeat
SHORT_HISTORY = 10  # steps for which a check follows such a flow; two runs of it then part ways
WAVEFORM_ROWS = 1024  # in a period of the boundary values; a sine is then exact to 5e-6
FORCED_STEPS = 20  # at least, in such a period: a step then lies within 1.2 % of a sine's peak

# Kernels, at propagator.accuracy = 1.
RANK = 176  # at most; tail and near field then take equally long to apply
TRAINING_MEMBERS = 48  # runs from which the tail's modes come
TRAINING_STEPS = 32  # of each: some ten snapshots for each mode

# Prediction.
STEPS = 100  # at least, by default: ten periods, of which statistics cover six
MOST_SETTLING_STEPS = 2000  # by default; a flow that needs more is next to a bifurcation
HALF_STEP_COURANT = 0.6  # Euler's method with linear-upwind values blows up not far above this
DIRECT_STABILITY = 0.97  # substep times (Courant + diffusion rate); above 1 a checkerboard grows
EULER_STABILITY = 0.8  # substep times stiffness, with Euler's damping at its full in many cells
MOST_DROPPED = 0.8  # of the flux mismatch in a substep; a disturbance loses twice that
LEAST_DROPPED = 1e-6  # of it, so that one may divide by that share
MOST_OVER_MOBILITY = 1.25  # a cell's response to the pressure over the matrix's; 2 is unstable
LONGEST_SUBSTEP = 4  # CFD steps; a longer one cannot follow how fast ddtCorr drops a mismatch
MOST_SUBSTEPS = 2000  # a step that needs more has diverged
PRESSURE_PROJECTIONS = 3  # one leaves part of the acceleration's divergence along a wall
SHORTLIST = 12  # segments compared by E_lin: one period and a little; a k-d tree picks among more
RUNAWAY = 6  # times the largest speed of the references, the start and the boundary
SETTLED = 0.6  # statistics cover this last share of a run, which leaves out the transient

# The verdict, and the method auto. An audit sets the kernel against the direct step.
TOLERANCE = 0.03  # the default of predict.tolerance, for mean force and frequency
FLUCTUATION_FACTOR = 10 / 3  # amplitudes and peaks may be so much further off: 10 %
AUDIT_STEPS = 40  # four periods: one for the two to part, and three to tell frequencies apart
TRUSTED_SHARE = 0.8  # of the bound; an audit sees most of an error, but not all
QUIET = 0.03  # a fluctuation below this share of the force is judged as if it were that large
# Below these rms, a swing has no frequency. The checks share them, so each frequency has an error.
FAINT_FORCE = 1e-3  # of the wall's force
FAINT_VELOCITY = 1e-4  # of the flow's speed, where there is no wall
FAST_INPUTS = 0.01  # of the speed: by so much may inputs stray from a parabola within a step

# The reduced model. A cycle is the recording's period, or about as long where it has none.
TRAINING_RUNS = 16  # in one task
TRAINING_CYCLES = 8  # of each of those
HISTORY_CYCLES = 3  # over which two force histories are compared; any two part in the end
# All modes, the leading ones that multiply all others, and those that are cubed. A flow that only
# follows its inputs needs no products of modes, which could hold it in a state that it never has.
REDUCED_SIZES = ((8, 0, 0), (8, 4, 2), (24, 0, 0), (24, 10, 4), (40, 16, 4), (56, 16, 4))
SUDDEN = 0.15  # change of an input in a substep, over its half range, at which a sample counts half
NOVELTY_COLUMNS = 8  # random directions that estimate a state's leverage, to a half in one substep
NOVELTY_MEMORY = 20  # substeps over which that is averaged: half a cycle
LONG_RUN = 4  # times a held-out run: the model goes on so long, to show a slow drift

# Passive scalars.
FLUX_SAMPLES = 10  # in a step of a prediction; between them the flux is linear in time

# The recorded eddy viscosity.
DISTANCE_LIMIT = (
    0.1  # distance from the recorded states, over their speed; see docs/method-extensions.md
)
DISTANCE_MEMORY = 20  # steps over which that is averaged: two periods
