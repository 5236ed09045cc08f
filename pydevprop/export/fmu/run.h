/* A run of the reduced model, which keeps its own substeps whatever the communication steps are.

   A substep samples the inputs at its middle and its end, and once between to see whether they are too fast.
   Outputs between two substeps lie on a cubic, for which the next substep is tried ahead. */
#include "dynamics.h"
#include "verdict.h"

enum { BETWEEN, MIDDLE, END, SAMPLES };
enum { ORDERS = 3, KEPT_ROWS = 3, STRAY_SPAN = CYCLE > 1 ? CYCLE / 2 : 1 };
static const double sample_at[SAMPLES] = {OFF_GRID, 0.5, 1};
static const double time_slack = 1e-7; /* of a substep: the rounding in a master's clock */

/* It holds no pointer, so a copy of its bytes is a saved state. */
typedef struct {
    double given[ORDERS][INPUTS]; /* the inputs in their own units, and their derivatives in time */
    int is_fed_back, has_begun, has_varied, is_trusted;
    double start_time, time;
    long long done, outside_until; /* substeps */
    int sampled;                   /* in the substep under way */
    double last[INPUTS], samples[SAMPLES][INPUTS];
    float modes[MODELS][MODES];
    double novelty;
    double rows[KEPT_ROWS][COLUMNS]; /* the latest first */
    double columns[COLUMNS];         /* at the present time */
    char strayed[STRAY_SPAN];        /* a ring */
    Window window;
} Run;

/* So many seconds after they were given. Returns whether any lay outside its range; it is then held at the end of that. */
static int scaled_inputs(const Run *run, double later, double *scaled) {
    int is_outside = 0;
    for (int i = 0; i < INPUTS; i++) {
        const double value = run->given[0][i] + later * (run->given[1][i] + later * run->given[2][i] / 2);
        const double own = 2 * (value - low[i]) / (high[i] - low[i]) - 1;
        is_outside |= fabs(own) > 1 + 1e-6;
        scaled[i] = fmax(fmin(own, 1), -1);
    }
    return is_outside;
}

/* The flow remembers such an input for some cycles. */
static void take_inputs(Run *run, double later, int certain, double *scaled) {
    if (scaled_inputs(run, later, scaled) && certain) run->outside_until = run->done + WINDOW;
    for (int i = 0; i < INPUTS; i++) run->has_varied |= run->has_begun && scaled[i] != run->last[i];
}

static void tie_peers(Run *run) {
    for (int m = 1; m < MODELS; m++)
        for (int j = 0; j < MODES; j++) run->modes[m][j] = limits[m * MODES + j] ? run->modes[0][j] : 0;
}

static int is_trusted(const Run *run) {
    int strays = 0;
    for (int n = 0; n < STRAY_SPAN; n++) strays += run->strayed[n];
    return ALWAYS_HOLDS && run->done >= run->outside_until && run->novelty <= MOST_NOVELTY &&
           strays <= fmax(2, STRAY_SPAN / 4.0) && holds_near(run->last) &&
           (!run->has_varied || (VARYING_HOLDS && peers_agree(&run->window, run->done)));
}

static void begin_run(Run *run) {
    run->outside_until = 0;
    run->novelty = FIRST_NOVELTY;
    take_inputs(run, 0, 1, run->last);
    begin_flow(run->last, run->modes[0], run->rows[0]);
    tie_peers(run);
    memcpy(run->columns, run->rows[0], sizeof run->columns);
    run->is_trusted = is_trusted(run);
}

/* A jump or a kink becomes a straight ramp over its substep. Returns whether the inputs stray from a parabola. */
static int find_drive(const double *last, double samples[SAMPLES][INPUTS], Drive *drive) {
    int strays = 0;
    for (int i = 0; i < INPUTS; i++) {
        const double first = last[i], end = samples[END][i], bend = samples[MIDDLE][i] - (first + end) / 2;
        const double parabola = first + OFF_GRID * (end - first) + 4 * OFF_GRID * (1 - OFF_GRID) * bend;
        const double miss = fabs(samples[BETWEEN][i] - parabola);
        drive->start[i] = first;
        drive->middle[i] = (first + end) / 2 + (miss > 0.1 * fabs(bend) ? 0 : bend);
        drive->end[i] = end;
        strays |= miss > MOST_STRAY;
    }
    return strays;
}

static void take_substep(Run *run) {
    Drive drive;
    Row rows[MODELS];
    /* A controller's inputs suit the main model alone, so the peers take its state after every cycle. */
    if (run->is_fed_back && run->done % CYCLE == 0) tie_peers(run);
    run->done++;
    run->strayed[run->done % STRAY_SPAN] = (char)find_drive(run->last, run->samples, &drive);
    for (int n = 0; n < MODELS; n++) {
        const int m = run->done % 2 ? n : MODELS - 1 - n; /* the last one's weights are still in the cache */
        find_row(m, run->modes[m], &drive, &rows[m]);
        move_modes(m, run->modes[m], &rows[m]);
        for (int s = 0; s < SIGNALS; s++) run->window.rows[run->done % WINDOW][m][s] = rows[m].values[s] + signal_offsets[s];
    }
    run->novelty = next_novelty(run->novelty, &rows[0]);
    memmove(run->rows[1], run->rows[0], (KEPT_ROWS - 1) * sizeof run->rows[0]);
    for (int j = 0; j < COLUMNS; j++) run->rows[0][j] = rows[0].values[FIRST_COLUMN + j];
    memcpy(run->last, drive.end, sizeof run->last);
}

static double time_of_sample(const Run *run, int sample) {
    return run->start_time + ((double)run->done + sample_at[sample]) * SUBSTEP;
}

/* The outputs at that share of the substep under way, if the inputs go on as they were given. */
static void look_ahead(Run *run, double share, double given_at) {
    const int known = run->done + 1 < KEPT_ROWS ? (int)run->done + 1 : KEPT_ROWS;
    double samples[SAMPLES][INPUTS];
    Drive drive;
    Row next;
    memcpy(samples, run->samples, sizeof samples);
    for (int s = run->sampled; s < SAMPLES; s++) scaled_inputs(run, time_of_sample(run, s) - given_at, samples[s]);
    find_drive(run->last, samples, &drive);
    find_row(0, run->modes[0], &drive, &next);
    memset(run->columns, 0, sizeof run->columns);
    for (int back = -1; back < known; back++) {
        double weight = 1;
        for (int other = -1; other < known; other++)
            if (other != back) weight *= (share + other) / (other - back);
        for (int j = 0; j < COLUMNS; j++)
            run->columns[j] += weight * (back < 0 ? next.values[FIRST_COLUMN + j] : run->rows[back][j]);
    }
}

/* Those that end by that time. Returns whether the run was trusted on its way, so that a long step hides nothing.
   Unless the derivatives are `certain`, only the given values themselves can be outside their ranges. */
static int take_substeps(Run *run, double time, int certain) {
    double present[INPUTS];
    int was_trusted = 1;
    take_inputs(run, 0, 1, present);
    while (time_of_sample(run, run->sampled) <= time + time_slack * SUBSTEP) {
        take_inputs(run, time_of_sample(run, run->sampled) - run->time, certain, run->samples[run->sampled]);
        if (++run->sampled < SAMPLES) continue;
        run->sampled = 0;
        take_substep(run);
        was_trusted &= run->novelty <= MOST_NOVELTY && (run->done % CYCLE || is_trusted(run));
    }
    run->time = time;
    return was_trusted;
}

static void advance_to(Run *run, double time, int certain) {
    const double began = run->time;
    const int was_trusted = take_substeps(run, time, certain);
    const double share = (time - run->start_time) / SUBSTEP - (double)run->done;
    if (share > time_slack) look_ahead(run, share, began);
    else memcpy(run->columns, run->rows[0], sizeof run->columns);
    run->is_trusted = was_trusted && is_trusted(run);
    memset(run->given[1], 0, (ORDERS - 1) * sizeof run->given[0]);
}

static double output_of(const Run *run, int output) {
    double sum = 0;
    for (int j = 0; j < COLUMNS; j++) sum += output_matrix[output * COLUMNS + j] * run->columns[j];
    return sum;
}
