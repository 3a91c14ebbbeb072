/* ffrt's control law for one loop, written plainly: a PI on a filtered measurement, a lead-lag F, the decoupler H, limits
 * with payback, and holding on a bad signal. It has no modes, hand-over or events, and its models are first order. */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

#define LINE 1024

typedef struct { /* gain (1 + s lead) / (1 + s lag) e^(-s delay) */
    double keep, newer, older, weight, direct, state, line[LINE];
    unsigned whole, age, head;
} Path;

typedef struct {
    Path f, pd, pu;
    double setpoint, kff, gain, integral_gain, tracking_gain, integral, low, high;
    double a11, a12, a21, a22, filtered, slope, last_seen;
    double debt_keep, payback_gain, debt, fade, fade_keep;
    double origin, deviation, move, output;
    int held_for;
} Loop;

static void path_setup(Path *p, double gain, double lead, double lag, double delay, double h) {
    double periods = delay / h + 1e-9, fraction = fmod(periods, 1) < 1e-6 ? 0 : fmod(delay / h, 1);
    p->whole = (unsigned)periods, p->age = p->whole + (fraction > 0);
    p->keep = exp(-h / lag), p->newer = 1 - exp(-(1 - fraction) * h / lag), p->older = 1 - p->keep - p->newer;
    p->direct = gain * lead / lag, p->weight = gain - p->direct;
}

static double path_delayed(const Path *p, double present) { return p->age ? p->line[(p->head - p->age + 1) % LINE] : present; }

static double path_output(const Path *p, double present) { return p->weight * p->state + p->direct * path_delayed(p, present); }

static void path_advance(Path *p, double held) {
    p->line[++p->head % LINE] = held;
    p->state = p->keep * p->state + p->newer * p->line[(p->head - p->whole) % LINE] + p->older * p->line[(p->head - p->whole - 1) % LINE];
}

static double clamp(double x, double low, double high) { return x < low ? low : x > high ? high : x; }

static bool is_good(double x) { return fabs(x) <= 1e30; }

/* The numbers are in the order of bench/scan.py. The loop starts at rest at y, d and u. */
Loop *loop_new(const double *n, double y, double d, double u) {
    Loop *l = calloc(1, sizeof *l);
    double h = n[0], ku = n[1], tu = n[2], lu = n[3], ti = n[7], w = 1 / (sqrt(2) * n[8]), decay = exp(-w * h);
    l->gain = n[6], l->integral_gain = n[6] * h / ti, l->tracking_gain = h / ti, l->kff = n[9];
    path_setup(&l->pu, ku, 0, tu, lu, h);
    path_setup(&l->pd, ku * l->kff, 0, n[4], n[5], h);
    path_setup(&l->f, l->kff, n[10], n[11], n[12], h);
    l->a11 = decay * (cos(w * h) + sin(w * h)), l->a12 = decay * sin(w * h) / w;
    l->a21 = -2 * w * decay * sin(w * h), l->a22 = decay * (cos(w * h) - sin(w * h));
    l->debt_keep = exp(-h / tu), l->payback_gain = (l->debt_keep - exp(-h / fmax(lu / 4, 3 * h))) / (1 - l->debt_keep);
    l->setpoint = n[13], l->low = n[14], l->high = n[15];
    l->filtered = l->last_seen = y, l->origin = d, l->output = u, l->integral = u - l->gain * (l->setpoint - y);
    return l;
}

__attribute__((noinline)) double loop_scan(Loop *l, double y, double d) {
    if (is_good(d)) l->deviation = d - l->origin;
    double feedforward = -path_output(&l->f, l->deviation), shortfall = 0;
    if (is_good(y)) {
        l->last_seen = y - path_output(&l->pd, l->deviation) - path_output(&l->pu, l->move);
        double error = l->setpoint - l->filtered, feedback = l->gain * error + l->integral;
        double base = feedback - l->kff * path_delayed(&l->f, l->deviation), total = feedback + feedforward;
        double least = base < total ? base : total, most = base < total ? total : base;
        double cut = least > l->high ? least - l->high : most < l->low ? most - l->low : 0;
        double payback = l->payback_gain * l->debt, wanted = clamp(total - cut + payback, l->low, l->high);
        if (l->held_for) l->fade = l->output - wanted, l->fade_keep = l->held_for / (l->held_for + 1.0);
        l->fade = fabs(l->fade) < 1e-200 ? 0 : l->fade * l->fade_keep;
        l->output = clamp(wanted + l->fade, l->low, l->high);
        l->integral += l->integral_gain * error - l->tracking_gain * cut;
        shortfall = total + l->fade - l->output - cut, l->held_for = 0;
    } else {
        l->held_for++;
    }
    double gap = l->filtered - l->last_seen;
    l->filtered = l->last_seen + l->a11 * gap + l->a12 * l->slope, l->slope = l->a21 * gap + l->a22 * l->slope;
    l->debt = fabs(l->debt) < 1e-200 && !shortfall ? 0 : l->debt_keep * l->debt + (1 - l->debt_keep) * shortfall;
    l->move = feedforward - shortfall;
    path_advance(&l->f, l->deviation), path_advance(&l->pd, l->deviation), path_advance(&l->pu, l->move);
    return l->output;
}

void loop_play(Loop *l, const double *y, const double *d, double *u, long count) {
    for (long i = 0; i < count; i++) u[i] = loop_scan(l, y[i], d[i]);
}
