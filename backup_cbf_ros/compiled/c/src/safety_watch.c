/* Saying where a machine has left the bounds that its model file states. */
#include "safety_tick.h"

#if SAFETY_HAS_TUBE

#define SIDES (2 * SAFETY_CHANNELS) /* a channel can be pushed either way */
#define FIRST_NOISE SAFETY_CHANNELS
#define LATENESS_REPORT (SAFETY_REPORTS - 1)

/* A first estimate is as noisy as a measurement, so nothing is judged until it has settled. */
void safety_watch_start(safety_watch *watch, double time) {
  clear(watch, sizeof *watch);
  fill(watch->peak_times, -INFINITY, SIDES);
  watch->judged_from = time + SAFETY_SETTLING;
  watch->expiry = INFINITY;
}

static void expire(safety_watch *watch, double time) {
  for (int k = 0; k < SAFETY_REPORTS; ++k)
    watch->reports[k].is_standing &= time <= watch->reports[k].end;
}

/* A hard push also makes measurements miss. So any other report waits for one to be found. */
static void stand(safety_watch *watch, int which, double amount, double seen, double time) {
  safety_report *report = &watch->reports[which];
  if (!report->is_standing) {
    safety_report fresh = {1, 0, amount, seen, time + (which < FIRST_NOISE ? 0 : PATIENCE), time};
    *report = fresh;
  }
  report->amount = larger(report->amount, amount);
  report->seen = larger(report->seen, seen);
  report->end = time + STANDS;
}

static void show(safety_watch *watch, double time) {
  int is_pushed = 0;
  watch->expiry = INFINITY;
  for (int k = 0; k < SAFETY_REPORTS; ++k) {
    safety_report *report = &watch->reports[k];
    if (k < FIRST_NOISE) is_pushed |= report->is_standing;
    else report->is_standing &= !is_pushed;
    report->is_shown = report->is_standing && report->start <= time;
    if (report->is_standing)
      watch->expiry = smaller(watch->expiry, report->is_shown ? report->end : report->start);
  }
}

/* A surplus lingers after its push, but only rises while that lasts. */
static double last_rise(safety_watch *watch, int side, double surplus, double began, double time) {
  if (surplus > watch->peaks[side] || watch->peak_times[side] <= began) {
    watch->peaks[side] = surplus;
    watch->peak_times[side] = time;
  }
  return watch->peak_times[side];
}

/* Read the observer's outputs, and carry them to its next run. */
void safety_watch_look(safety_watch *watch, safety_observe_kernel *observe, double time) {
  if (time < watch->judged_from) {
    fill(observe->given.surplus, 0, SIDES);
    fill(observe->given.duration, 0, SIDES);
    fill(observe->given.scatter, 0, SAFETY_WHOLE);
    return;
  }
  copy(observe->given.surplus, observe->found.surplus, SIDES);
  copy(observe->given.duration, observe->found.duration, SIDES);
  copy(observe->given.scatter, observe->found.scatter, SAFETY_WHOLE);
  if (observe->found.is_beyond[0] == 0 && time <= watch->expiry) return;

  expire(watch, time);
  for (int k = 0; k < SAFETY_WHOLE; ++k) /* a miss is its own error and that of the estimate */
    if (observe->found.misses[k] != 0)
      stand(watch, FIRST_NOISE + k, observe->found.misses[k] / 2, time, time);
  for (int side = 0; side < SIDES; ++side) {
    int channel = side % SAFETY_CHANNELS;
    double beyond = observe->found.surplus[side] - observe->found.doubt[channel];
    double duration = observe->found.duration[side];
    if (!(beyond > 0)) continue;
    double seen = last_rise(watch, side, beyond, time - duration, time);
    stand(watch, channel, beyond / duration, seen, time);
    /* Start afresh, so that an old push is forgotten. */
    if (duration > STANDS) observe->given.surplus[side] = observe->given.duration[side] = 0;
  }
  show(watch, time);
}

/* The state is older by this much than the margins allow for. */
void safety_watch_note_age(safety_watch *watch, double age, double time) {
  expire(watch, time);
  stand(watch, LATENESS_REPORT, age, time, time);
  show(watch, time);
}

int safety_excesses(const safety_filter *f, safety_excess *found, int capacity) {
  int count = 0;
  for (int k = 0; k < SAFETY_REPORTS; ++k) {
    const safety_report *report = &f->tube.watch.reports[k];
    if (!report->is_shown) continue;
    int place = count < capacity ? count++ : capacity;
    for (; place > 0 && found[place - 1].amount < report->amount; --place)
      if (place < capacity) found[place] = found[place - 1];
    if (place >= capacity) continue;
    found[place].name = safety_report_table[k].name;
    found[place].key = safety_report_table[k].key;
    found[place].amount = report->amount;
    found[place].seen = report->seen;
  }
  return count;
}

#else

int safety_excesses(const safety_filter *f, safety_excess *found, int capacity) {
  (void)f, (void)found, (void)capacity;
  return 0; /* an exact model states no bounds */
}

#endif
