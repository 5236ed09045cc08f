"""Every tuned constant and size limit, with the reason for its value.

None depends on a particular flow: each is a ratio to a scale that is measured on the user's case.
"""

# Limits. A request beyond one is refused before any long work.
MOST_CELLS = 2_000_000  # a build of this many would need some 200 GB
MOST_SEGMENTS = 1_000  # of one reference; each costs seconds to build and megabytes to keep
MOST_CFD_STEPS = 1_000_000  # in one pisoFoam run: hours even on a small mesh
MOST_STEPS = 1_000_000  # of a prediction that keeps a row of history for each
MOST_SPEED = 1e4  # boundary speed over the case's; float32 loses the reference long before that

# Spin-up. The flow time is the length scale over the speed.
CHUNK = 10  # flow times in one cached run: two periods of a wake, whose Strouhal number is 0.2
CHUNK_SAMPLES = 80  # 40 a period, between which a cubic is exact to 1e-5
FAST_COURANT = 1.2  # of the first stage, which only has to come near the cycle
LARGEST_COURANT = 0.9  # of an adjustable step: PISO makes one pass, and loses accuracy beyond 1
REPEATS = 0.03  # mismatch after a period, over the fluctuation; the recording then closes better
STEADY = 1e-4  # change over velocity, below which a flow has stopped unless the change grows
NOISE = 1e-3  # the same, below which a change that stays level is the linear solvers' noise

# Recording.
STEPS_PER_PERIOD = 10  # the paper's choice; at five, its error doubles
STATES_PER_STEP = 10  # the nearest state is then within 2 degrees of phase
IRREGULAR_SEGMENTS = 30  # three periods' worth, for a flow that does not repeat

# Kernels, at propagator.accuracy = 1.
FULL_CUTOFF = 1e-4  # the paper's K_min
COMPACT_CUTOFF = 1e-2  # the tail makes up for what this drops
PROBE_WIDTHS = 4  # least distance between probes, in cells: twice the stencil's reach
RANK = 176  # at most; tail and near field then take equally long to apply
BASIS_RESIDUAL = 1e-4  # share of the deviations' energy that may stay outside the basis
TRAINING_MEMBERS, TRAINING_STEPS = 48, 32  # some ten snapshots for each mode
LINEAR_STRIDE = 3  # linear roll-outs are cheap, so they go on until a change has crossed the domain
KERNEL_SECONDS = 9  # on one core for a segment of 10,000 cells, for the estimate of a build's time

# Prediction.
HALF_STEP_COURANT = 0.6  # Euler's method with linear-upwind values blows up not far above this
MOST_SUBSTEPS = 2000  # a step that needs more has diverged
PRESSURE_PROJECTIONS = 3  # one leaves part of the acceleration's divergence along a wall
SHORTLIST = 12  # segments compared by E_lin: one period and a little; a k-d tree picks among more
RUNAWAY = 6  # times the largest speed of the references, the start and the boundary
SETTLED = 0.6  # statistics cover this last share of a run, which leaves out the transient
PATIENCE = 12  # untrusted steps in a row before --refine records; fewer are a transient
