/* What a master's inputs mean between two communication points.

   Most masters give no derivatives, and a staircase of held values would lag and add spikes to the forces. So while
   the steps are no longer than a substep, the values count as samples of a smooth signal. Each step is first taken
   with extrapolated inputs, and then again once the next sample is known. A jump is not extrapolated. */
#include "run.h"

enum { KEPT_SAMPLES = 4 };

typedef struct {
    Run run;
    Run before;          /* at the start of the last step, if `count` is not zero */
    int has_derivatives; /* from the master, for the next step */
    int count;
    double times[KEPT_SAMPLES], values[KEPT_SAMPLES][INPUTS]; /* the latest first */
} Coupling;

static double minmod(double a, double b) { return a * b <= 0 ? 0 : fabs(a) < fabs(b) ? a : b; }

static void add_sample(Coupling *c) {
    memmove(c->times + 1, c->times, (KEPT_SAMPLES - 1) * sizeof *c->times);
    memmove(c->values + 1, c->values, (KEPT_SAMPLES - 1) * sizeof *c->values);
    c->times[0] = c->run.time;
    memcpy(c->values[0], c->run.given[0], sizeof *c->values);
    c->count += c->count < KEPT_SAMPLES;
}

/* Takes the last step again, and gives the next its derivatives. */
static void follow_samples(Coupling *c) {
    const double *t = c->times;
    double ahead[ORDERS][INPUTS];
    for (int i = 0; i < INPUTS; i++) {
        double slopes[KEPT_SAMPLES - 1] = {0}, bends[KEPT_SAMPLES - 2] = {0}, bend;
        for (int n = 0; n + 1 < c->count; n++) slopes[n] = (c->values[n][i] - c->values[n + 1][i]) / (t[n] - t[n + 1]);
        for (int n = 0; n + 2 < c->count; n++) bends[n] = 2 * (slopes[n] - slopes[n + 1]) / (t[n] - t[n + 2]);
        bend = minmod(bends[0], bends[1]);
        c->before.given[1][i] = slopes[0] - bend * (t[0] - t[1]) / 2;
        c->before.given[2][i] = ahead[2][i] = bend;
        ahead[0][i] = c->values[0][i];
        ahead[1][i] = 0;
        if (c->count > 2)
            ahead[1][i] = minmod(slopes[0] + bend * (t[0] - t[1]) / 2, slopes[1] + bend * (t[0] - (t[1] + t[2]) / 2));
    }
    c->run = c->before;
    take_substeps(&c->run, t[0], 0);
    memcpy(c->run.given, ahead, sizeof ahead);
}

static void communicate(Coupling *c, double time) {
    const double step = time - c->run.time;
    /* A controller really holds its outputs. */
    const int is_sampled = !c->has_derivatives && !c->run.is_fed_back && step <= SUBSTEP * (1 + time_slack);
    if (step <= 0) return;
    if (is_sampled) {
        add_sample(c);
        if (c->count > 1) follow_samples(c);
        c->before = c->run;
    } else {
        c->count = 0;
    }
    advance_to(&c->run, time, !is_sampled);
    c->has_derivatives = 0;
}
