/* Whether a run is trusted so far. It follows pydevprop's rom/evidence.py and rom/peers.py. */

/* The signals are each wall's drag and lift, the readings of sources, each wall's peak shear, and the pressure drop. */
enum { FIRST_READING = 2 * WALLS, FIRST_PEAK = FIRST_READING + READINGS, SOME_SIGNALS = SIGNALS ? SIGNALS : 1 };
enum { MEAN_FORCE, AMPLITUDE, PEAK_SHEAR, PRESSURE_DROP, FORCE_HISTORY, MEASURES };

typedef double Signals[MODELS][SOME_SIGNALS];

typedef struct {
    Signals rows[WINDOW]; /* a ring, by the number of the substep */
} Window;

/* The model was good at as many of the nearest held-out points as would enclose the inputs. */
static int holds_near(const double *inputs) {
    double distances[POINTS];
    for (int p = 0; p < POINTS; p++) {
        distances[p] = 0;
        for (int i = 0; i < INPUTS; i++) {
            const double offset = inputs[i] - points[p * INPUTS + i];
            distances[p] += offset * offset;
        }
    }
    for (int taken = 0; taken <= INPUTS; taken++) {
        int nearest = 0;
        for (int p = 1; p < POINTS; p++)
            if (distances[p] < distances[nearest]) nearest = p;
        if (!point_holds[nearest]) return 0;
        distances[nearest] = HUGE_VAL;
    }
    return 1;
}

/* Under a Hann window, over the latest of so many substeps. */
static void find_statistics(const Window *window, long long done, Signals mean, Signals rms) {
    const int length = done < WINDOW ? (int)done : WINDOW;
    const double angle = 3.14159265358979323846 / (length + 1), twice_cosine = 2 * cos(angle);
    double sine = sin(angle), sine_before = 0;
    memset(mean, 0, sizeof(Signals));
    memset(rms, 0, sizeof(Signals));
    for (int back = 0, place = (int)(done % WINDOW); back < length; back++) {
        const double weight = sine * sine * 2 / (length + 1), next = twice_cosine * sine - sine_before;
        for (int m = 0; m < MODELS; m++)
            for (int s = 0; s < SIGNALS; s++) {
                const double value = window->rows[place][m][s];
                mean[m][s] += weight * value;
                rms[m][s] += weight * value * value;
            }
        sine_before = sine;
        sine = next;
        place = place ? place - 1 : WINDOW - 1;
    }
    for (int m = 0; m < MODELS; m++)
        for (int s = 0; s < SIGNALS; s++) rms[m][s] = sqrt(fmax(rms[m][s] - mean[m][s] * mean[m][s], 0));
}

/* How far the nearer peer is from the main model in some signals, each over its size. */
static double of_nearer_peer(Signals values, const double *sizes, int first, int last) {
    double nearer = HUGE_VAL;
    for (int m = 1; m < MODELS; m++) {
        double farthest = 0;
        for (int s = first; s < last; s++)
            farthest = fmax(farthest, fabs(values[m][s] - values[0][s]) / (sizes[s] + 1e-30));
        nearer = fmin(nearer, farthest);
    }
    return nearer;
}

/* A small wall's drag and lift are held to a share of the largest wall's. */
static void raise_to_share_of_largest(double *sizes) {
    for (int part = 0; part < 2; part++) {
        double largest = 0;
        for (int w = 0; w < WALLS; w++) largest = fmax(largest, sizes[2 * w + part] * areas[w]);
        for (int w = 0; w < WALLS; w++) sizes[2 * w + part] = fmax(sizes[2 * w + part], SMALL_WALL * largest / areas[w]);
    }
}

static double error_of_readings(Signals mean, Signals rms) {
    double worst = 0;
    for (int group = 0; group < READING_GROUPS; group++) {
        double sizes[SOME_SIGNALS], of_mean = 0, of_rms = 0;
        for (int s = FIRST_READING; s < FIRST_PEAK; s++)
            if (group_of_reading[s - FIRST_READING] == group) {
                of_mean = hypot(of_mean, mean[0][s]);
                of_rms = hypot(of_rms, rms[0][s]);
            }
        for (int s = FIRST_READING; s < FIRST_PEAK; s++) {
            const int is_in_group = group_of_reading[s - FIRST_READING] == group;
            sizes[s] = is_in_group ? fmax(fmax(of_mean, of_rms), least_readings[group]) : HUGE_VAL;
        }
        worst = fmax(worst, of_nearer_peer(mean, sizes, FIRST_READING, FIRST_PEAK));
    }
    return worst;
}

/* In a run's first cycles, the histories themselves must agree. */
static double error_of_history(const Window *window, int done, const double *swings) {
    double worst = 0;
    for (int m = 1; m < MODELS; m++)
        for (int s = 0; s < FIRST_READING; s += 2) {
            double square = 0;
            for (int n = 1; n <= done; n++)
                for (int part = s; part < s + 2; part++) {
                    const double miss = window->rows[n][m][part] - window->rows[n][0][part];
                    square += miss * miss / done;
                }
            worst = fmax(worst, sqrt(square) / (hypot(swings[s], swings[s + 1]) + 1e-30));
        }
    return worst;
}

static int peers_agree(const Window *window, long long done) {
    const int drop = SIGNALS - 1;
    double sizes[SOME_SIGNALS], swings[SOME_SIGNALS], errors[MEASURES] = {0};
    Signals mean, rms, crest = {{0}};
    if (MODELS == 1 || done == 0) return 1;
    find_statistics(window, done, mean, rms);
    for (int s = 0; s < FIRST_READING; s += 2) {
        sizes[s] = sizes[s + 1] = fmax(hypot(mean[0][s], mean[0][s + 1]), hypot(rms[0][s], rms[0][s + 1]));
        swings[s] = rms[0][s];
        swings[s + 1] = rms[0][s + 1];
    }
    raise_to_share_of_largest(sizes);
    raise_to_share_of_largest(swings);
    for (int s = 0; s < FIRST_READING; s++) swings[s] = fmax(swings[s], QUIET * sizes[s]);
    sizes[drop] = fmax(fmax(fabs(mean[0][drop]), rms[0][drop]), QUIET);
    for (int m = 0; m < MODELS; m++)
        for (int s = FIRST_PEAK; s < drop; s++) crest[m][0] = fmax(crest[m][0], mean[m][s] + sqrt(2) * rms[m][s]);

    errors[MEAN_FORCE] = fmax(of_nearer_peer(mean, sizes, 0, FIRST_READING), error_of_readings(mean, rms));
    errors[PEAK_SHEAR] = of_nearer_peer(crest, crest[0], 0, 1);
    errors[PRESSURE_DROP] = of_nearer_peer(mean, sizes, drop, SIGNALS);
    if (done >= CYCLE) errors[AMPLITUDE] = of_nearer_peer(rms, swings, 0, FIRST_READING);
    if (done >= CYCLE && done <= HISTORY) errors[FORCE_HISTORY] = error_of_history(window, (int)done, swings);
    for (int measure = 0; measure < MEASURES; measure++)
        if (!(errors[measure] <= peer_bounds[measure])) return 0;
    return 1;
}
