/* A substep of the reduced model and of its peers. pydevprop's docs/method-extensions.md has the equations,
   and tables.h the numbers. Inputs are scaled, so that each runs from -1 to 1. */
#include <math.h>
#include <string.h>

#include "tables.h"

enum { FIRST_MODE = SIGNALS, FIRST_SKETCH = FIRST_MODE + MODES, FIRST_COLUMN = FIRST_SKETCH + SKETCH };

/* Eight numbers at a time, where the compiler has a word for that. */
#ifdef __GNUC__
typedef float Floats __attribute__((vector_size(32), aligned(4), may_alias));
#else
typedef float Floats;
#endif
enum { PARTS = GROUP * sizeof(float) / sizeof(Floats) };

typedef struct {
    double start[INPUTS], middle[INPUTS], end[INPUTS];
} Drive;

typedef struct {
    float values[GROUPS * GROUP];
} Row;

/* Most processors have wider registers, which are three times as fast here, but an FMU must run on all. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__)
__attribute__((target_clones("fma", "default")))
#endif
static void find_row(int model, const float *modes, const Drive *drive, Row *row) {
    float z[1 + 3 * INPUTS + MODES], terms[MOST_TERMS];
    const int *factor = factors + 3 * first_term[model];
    z[0] = 1;
    for (int i = 0; i < INPUTS; i++) {
        z[1 + i] = (float)drive->start[i];
        z[1 + INPUTS + i] = (float)(drive->end[i] - drive->start[i]);
        z[1 + 2 * INPUTS + i] = (float)(drive->middle[i] - (drive->start[i] + drive->end[i]) / 2);
    }
    memcpy(z + 1 + 3 * INPUTS, modes, MODES * sizeof *modes);
    for (int k = 0; k < first_term[model + 1] - first_term[model]; k++, factor += 3)
        terms[k] = z[factor[0]] * z[factor[1]] * z[factor[2]];
    for (int group = 0; group < GROUPS; group++) {
        const int *first = first_tile + model * GROUPS + group;
        const Floats *weights = (const Floats *)tiles + first[0] * PARTS;
        const int *term = tile_term + first[0], *end = tile_term + first[1];
        Floats even[PARTS] = {0}, odd[PARTS] = {0}; /* so that a sum does not wait for the one before */
        for (; end - term > 1; term += 2, weights += 2 * PARTS)
            for (int j = 0; j < PARTS; j++) {
                even[j] += terms[term[0]] * weights[j];
                odd[j] += terms[term[1]] * weights[PARTS + j];
            }
        for (int j = 0; j < PARTS; j++) {
            if (term < end) even[j] += terms[*term] * weights[j];
            ((Floats *)row->values)[group * PARTS + j] = even[j] + odd[j];
        }
    }
}

static void move_modes(int model, float *modes, const Row *row) {
    for (int j = 0; j < MODES; j++) {
        const float limit = (float)limits[model * MODES + j], moved = modes[j] + row->values[FIRST_MODE + j];
        modes[j] = moved > limit ? limit : moved < -limit ? -limit : moved;
    }
}

static double next_novelty(double novelty, const Row *row) {
    const float *sketch = row->values + FIRST_SKETCH;
    double leverage = 1e-30;
    for (int j = 0; j < SKETCH; j++) leverage += sketch[j] * sketch[j];
    return novelty + (log(leverage) - novelty) / NOVELTY_MEMORY;
}

/* The recorded state, just after a jump to the inputs. Its outputs follow from the next three. */
static void begin_flow(const double *inputs, float *modes, double *columns) {
    static const double weights[3] = {3, -3, 1};
    float ahead[MODES];
    Drive held;
    Row row;
    for (int j = 0; j < MODES; j++) {
        double sum = start[j];
        for (int i = 0; i < INPUTS; i++) sum += inputs[i] * start[(1 + i) * MODES + j];
        ahead[j] = modes[j] = (float)sum;
    }
    for (int i = 0; i < INPUTS; i++) held.start[i] = held.middle[i] = held.end[i] = inputs[i];
    memset(columns, 0, COLUMNS * sizeof *columns);
    for (int n = 0; n < 3; n++) {
        find_row(0, ahead, &held, &row);
        move_modes(0, ahead, &row);
        for (int j = 0; j < COLUMNS; j++) columns[j] += weights[n] * row.values[FIRST_COLUMN + j];
    }
}
