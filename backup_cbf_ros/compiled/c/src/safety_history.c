/* Predicting the state from the commands that have been sent but have not yet acted. */
#include "safety_tick.h"

/* Where the command with this index lies in the ring. The oldest has the index 0. */
static int place_of(const safety_history *history, int index) {
  return (history->first + index) % SAFETY_HISTORY;
}

static double effect_of(const safety_history *history, int index) {
  return history->effects[place_of(history, index)];
}

/* The index of the command that the driver holds just before `time`, or else of the oldest. */
static int last_before(const safety_history *history, double time) {
  int index = history->count - 1;
  for (; index > 0; --index)
    if (effect_of(history, index) < time) break;
  return index;
}

void safety_history_reset(safety_history *history, const double *held) {
  history->first = 0;
  history->count = 1;
  history->effects[0] = -INFINITY;
  copy(history->commands[0], held, INPUTS);
}

/* The new command replaces any that would have taken effect as late or later. */
void safety_history_record(safety_history *history, double effect, const double *command) {
  history->count = last_before(history, effect) + 1;
  int place = place_of(history, history->count);
  history->effects[place] = effect;
  copy(history->commands[place], command, INPUTS);
  if (history->count < SAFETY_HISTORY) ++history->count;
  else history->first = place_of(history, 1);
}

/* Is every command since `time` still known? */
int safety_history_reaches(const safety_history *history, double time) {
  return history->count < SAFETY_HISTORY || effect_of(history, 0) <= time;
}

const double *safety_history_acting(const safety_history *history, double time) {
  return history->commands[place_of(history, last_before(history, time))];
}

/* Carry `state` from `start` to `end`. That takes a step for each command and each hold between
 * them, and callers ask for at most MEMORY seconds, the age of a state, and the delay. */
void safety_history_predict(const safety_history *history, safety_advance *advance,
                            safety_work *work, double *state, double start, double end) {
  int first = last_before(history, start), last = last_before(history, end);
  for (int index = first; index <= last; ++index) {
    double from = index == first ? start : effect_of(history, index);
    double duration = (index == last ? end : effect_of(history, index + 1)) - from;
    double steps = ceil((duration - INSTANT) / HOLD);
    for (long step = 0; step < steps && step < SAFETY_MOST_STEPS; ++step)
      advance(work, state, history->commands[place_of(history, index)], duration / steps);
  }
}
