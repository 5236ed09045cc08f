"""Every tuned constant and size limit, with the reason for its value.

None depends on a particular flow: each is a ratio to a scale that is measured on the user's case.
"""

# Limits. A request beyond one is refused before any long work.
MOST_CELLS = 2_000_000  # a build of this many would need some 200 GB
MOST_SEGMENTS = 1_000  # of one reference; each costs seconds to build and megabytes to keep
MOST_CFD_STEPS = 1_000_000  # in one pisoFoam run: hours even on a small mesh
MOST_STEPS = 1_000_000  # of a prediction that keeps a row of history for each
MOST_SPEED = 1e4  # boundary speed over the case's; float32 loses the reference long before that
MOST_SWEPT = 100_000  # points in a sweep: a quarter of an hour even for the reduced model
MOST_INPUTS = 5  # of a reduced model; the runs that cover their ranges grow too many beyond that

# Spin-up. The flow time is the length scale over the speed.
CHUNK = 10  # flow times in one cached run: two periods of a wake, whose Strouhal number is 0.2
CHUNK_SAMPLES = 80  # 40 a period, between which a cubic is exact to 1e-5
DIRECT_CHUNKS = 30  # at most, by the direct step; a flow that has not repeated by then never will
CREEPING_CHUNKS = 60  # at most, by pisoFoam, for a flow that is still coming to rest
SLOW_DIRECT = 20  # substeps to a CFD step, above which pisoFoam is the quicker way to spin up
FAST_COURANT = 1.2  # of pisoFoam in that case, while it only has to come near the cycle
LARGEST_COURANT = 0.9  # of an adjustable step: PISO makes one pass, and loses accuracy beyond 1
REPEATS = 0.03  # mismatch after a period, over the fluctuation; the recording then closes better
CLOSED = 0.005  # the same, to which pisoFoam alone goes on; six such periods add up to REPEATS
STEADY = 1e-4  # change over velocity, below which a flow has stopped unless the change grows
NOISE = 1e-3  # the same, below which a change that stays level is the linear solvers' noise

# Recording.
STEPS_PER_PERIOD = 10  # the paper's choice; at five, its error doubles
STATES_PER_STEP = 10  # the nearest state is then within 2 degrees of phase
IRREGULAR_SEGMENTS = 30  # three periods' worth, for a flow that does not repeat
WAVEFORM_ROWS = 1024  # in a period of the boundary values; a sine is then exact to 5e-6
FORCED_STEPS = 20  # at least, in such a period: a step then lies within 1.2 % of a sine's peak
MOST_FORCED_STEPS = 80  # a waveform that no parabola follows even then has jumps
LOCKING_PERIODS = 4  # a driven flow may repeat only after up to so many periods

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
STEPS = 100  # by default: ten periods, of which statistics cover six
HALF_STEP_COURANT = 0.6  # Euler's method with linear-upwind values blows up not far above this
DIRECT_STABILITY = 0.97  # substep times (Courant + diffusion rate); above 1 a checkerboard grows
EULER_STABILITY = 0.8  # the same with Euler's damping, which many cells use to the full at once
EULER_ROOM = 0.1  # more substeps, so that even the fastest cell can damp a little as Euler does
MOST_DROPPED = 0.8  # of the gap, in a substep; a disturbance loses twice that, and 2 would flip it
LONGEST_SUBSTEP = 4  # CFD steps; a longer one cannot follow how fast pisoFoam forgets a large gap
MOST_SUBSTEPS = 2000  # a step that needs more has diverged
PRESSURE_PROJECTIONS = 3  # one leaves part of the acceleration's divergence along a wall
SHORTLIST = 12  # segments compared by E_lin: one period and a little; a k-d tree picks among more
RUNAWAY = 6  # times the largest speed of the references, the start and the boundary
SETTLED = 0.6  # statistics cover this last share of a run, which leaves out the transient
MOST_SAMPLES = 32  # in a step, for the statistics of inputs that swing within one
FREQUENCY_SAMPLES = 1000  # beyond so many, the spectrum's peak alone gives a frequency to 1e-5

# The verdict, and the method auto. An audit sets the kernel against the direct step.
TOLERANCE = 0.03  # the default of predict.tolerance, for mean force and frequency
FLUCTUATION_FACTOR = 10 / 3  # amplitudes and peaks may be so much further off: 10 %
AUDIT_STEPS = 40  # four periods: one for the two to part, and three to tell frequencies apart
TRUSTED_SHARE = 0.8  # of the bound; an audit sees most of an error, but not all
KERNEL_SHARE = 0.6  # the same for auto, which has a better step at hand
DOUBTFUL_SHARE = 3  # times an untrustworthy direct step's error; an exact kernel would show 2
COVERED_GROWTH = 1.5  # of the neglected term beyond an audit's largest: 22 % more deviation
RETRY_BELOW = 0.3  # of its median in a failed audit: about half the deviation
QUIET = 0.03  # a fluctuation below this share of the force is judged as if it were that large
FAST_INPUTS = 0.01  # of the speed: by so much may inputs stray from a parabola within a step

# The reduced model. A cycle is the recording's period, or about as long where it has none.
SUBSTEPS_PER_CYCLE = 40  # at twenty the errors are a little larger
SNAPSHOT_CYCLES, SNAPSHOTS = 8, 60  # of each run for the modes: 30 snapshots for each mode
SAMPLE_CYCLES = 14  # of each run for the fit: some 25 samples for each of its terms
CHECK_CYCLES = 16  # of each held-out run at steady inputs; a wake settles in the first half
HISTORY_CYCLES = 3  # of each held-out run under varying inputs; any two runs part in the end
HOLD = (1.5, 8.0)  # cycles for which training holds its inputs; the far field needs the long ones
BRIEF_HOLD = (0.5, 2.0)  # the same in the held-out runs under varying inputs, so that all do vary
RAMP, PERIOD = (0.2, 1.2), (0.25, 3.0)  # cycles; an input's oscillation spans the flow's own
JUMPS, OSCILLATING = 0.12, 0.35  # shares of the ramps and of the holds
OVERSHOOT = 1.5  # targets are clipped from so wide a range, which puts a third on its faces
NEARBY = 0.25  # of the half range: the scatter of targets around a point that needs more training
KICKS = (0.2, 0.4)  # of each mode's spread; without such disturbed samples a model blows up
# All modes, the leading ones that multiply all others, and those that are cubed.
REDUCED_SIZES = ((8, 4, 2), (24, 10, 4), (40, 12, 6), (56, 12, 6), (72, 16, 6))
RIDGE = 5e-5  # on terms of unit size; ten times more doubles the errors
SUDDEN = 0.15  # change of an input in a substep, over its half range, at which a sample counts half
NOVELTY_COLUMNS = 8  # random directions that estimate a state's leverage, to a half in one substep
NOVELTY_MARGIN = 1.7  # times the held-out runs' leverage; beyond it, histories are often 10 % off
START_MARGIN = 2  # times a snapshot's largest distance from the modes, which a start field may have
STATE_ROOM = 2  # times the largest in training: each coefficient is held within that
NOVELTY_MEMORY = 20  # substeps over which that is averaged: half a cycle
USUAL_LEVERAGE = 0.02  # where that average begins: the terms over the samples
LONG_RUN = 4  # times a held-out run: the model goes on so long, to show a slow drift
GOOD_SHARE = 0.25  # of the bounds; no larger model is tried once one is within that
SIMILAR_SHARE = 1.3  # a smaller model is chosen if its errors are at most so many times the best
SMALL_BIAS = 0.1  # in mean force; the correction of the means would only spread a larger error
TRAINING_FLOW_TIMES = 25  # of pisoFoam that cost as much as one batch of training, for the estimate

# Passive scalars.
MOST_TRANSPORT_STEPS = 100_000_000  # some hours on a mesh of 10,000 cells
MOST_SCALAR_SUBSTEPS = 200_000  # in a step; diffusion or decay that needs more is instantaneous
FLUX_SAMPLES = 10  # in a step of a prediction; between them the flux is linear in time
CYCLE_PIECES = 5  # in a step of `transport`; at 50 a period, a swing loses 0.1 %
SCALAR_STABILITY = 0.95  # substep times (1.25 Courant + diffusion + decay rate)
SCALAR_CUTOFF = 1e-3  # of a row's largest entry; a spreading spot loses 0.7 % of its variance
STEADY_CUTOFF = 2e-5  # the one kernel of a steady flow stays in the cache, so it can be larger
WIDEST_SPREAD = {2: 16, 3: 4}  # a step's mean diffusion number: some 400 entries in a row
SLACK = 1e-3  # of its range, by which a scalar may pass its bounds before it is put back
SCALAR_RUNAWAY = 1e6  # times the largest given value, or 1
SCALAR_AUDIT_STEPS = 20  # two periods, at each end of a run of `transport`
FIELD_FACTOR = 5 / 3  # a scalar's mean field may be so much further off than its flux: 5 %

# Thin cells, and turbulence.
LINES_GAIN = 3  # times fewer substeps, at which implicit lines are worth their error of first order
EDDY_UPDATES = 8  # in a step; the eddy viscosity then lags by 2 degrees of phase
AUDITED_SPEEDS = (0.9, 0.95, 1.05, 1.1)  # the build audits these, so that a run within needs none
EDDY_MARKS = 500  # cells at which a flow is compared with the recorded ones
EDDY_STATES = 300  # kept of a flow that never repeats, besides those of its segments
LONG_RECORD = 200  # steps of such a flow: twenty periods give its mean drag to about 2 %
STRAIN_LIMIT = 0.1  # distance from the recorded states, over their speed; see docs/turbulence.md
STRAIN_MEMORY = 20  # steps over which that is averaged: two periods
REYNOLDS_FACTOR = 3  # beyond it, the eddy viscosity no longer just scales with the speed
