/* Does the filter, as this compiler builds it for this processor, answer as Python did? */
#include "self_test.h"

#include <math.h>
#include <string.h>

/* Two solvers can take different sides where a command is about to be refused. */
#define PERCENT_THAT_MUST_AGREE 95

typedef struct {
  int status, has_desired;
  double state[SAFETY_STATES], desired[SAFETY_INPUTS], command[SAFETY_INPUTS];
} recorded_tick;

typedef struct {
  const char *name;
  const recorded_tick *ticks;
  int count;
  double in_flight[SAFETY_INPUTS], parameters[SAFETY_SOME(SAFETY_PARAMETERS)];
} recorded_episode;

#include "recorded.h"

static int agrees(const double *command, const double *recorded) {
  double size = SMALLEST;
  for (int i = 0; i < SAFETY_INPUTS; ++i) size = fmax(size, fabs(recorded[i]));
  for (int i = 0; i < SAFETY_INPUTS; ++i)
    if (!(fabs(command[i] - recorded[i]) <= AGREEMENT * size)) return 0;
  return 1;
}

/* These return what is wrong, or NULL. */
static const char *replay(safety_filter *filter, const recorded_episode *episode,
                          safety_self_test_report *report) {
  if (safety_reset(filter, episode->in_flight) != SAFETY_OK) return "a reset was refused";
  if (safety_set_parameters(filter, episode->parameters) != SAFETY_OK)
    return "live parameters were refused";
  for (int k = 0; k < episode->count; ++k) {
    const recorded_tick *tick = &episode->ticks[k];
    const double *desired = tick->has_desired ? tick->desired : NULL;
    double command[SAFETY_INPUTS];
    int status = safety_step(filter, tick->state, desired, command);
    ++report->ticks;
    if (status == SAFETY_BAD_STATE) return "a sound state was refused";
    if (!safety_allows(filter, command)) return "a command broke the limits on the inputs";
    if (status == SAFETY_PASSED && memcmp(command, tick->desired, sizeof command) != 0)
      return "a command that passed was changed";
    if (episode == episodes && tick->status == SAFETY_PASSED && status != SAFETY_PASSED)
      return "a lawful command did not pass";
    int is_recovering = status == SAFETY_RECOVERING;
    report->agreed += agrees(command, tick->command) &&
                      is_recovering == (tick->status == SAFETY_RECOVERING);
  }
  return NULL;
}

static const char *try_bad_states(safety_filter *filter) {
  const double bad[] = {NAN, INFINITY, -INFINITY};
  for (int k = 0; k < 3 * SAFETY_STATES; ++k) {
    recorded_tick tick = episodes->ticks[0];
    tick.state[k / 3] = bad[k % 3];
    if (safety_step(filter, tick.state, tick.desired, tick.command) != SAFETY_BAD_STATE)
      return "a state that is not finite was taken";
    if (memcmp(tick.command, episodes->ticks[0].command, sizeof tick.command) != 0)
      return "a bad state changed the command";
  }
  return NULL;
}

int safety_self_test(safety_filter *filter, safety_self_test_report *report) {
  report->ticks = report->agreed = 0;
  for (size_t k = 0; k < sizeof episodes / sizeof *episodes; ++k) {
    report->episode = episodes[k].name;
    if ((report->fault = replay(filter, &episodes[k], report))) return 0;
  }
  report->episode = "bad states";
  if ((report->fault = try_bad_states(filter))) return 0;
  int is_alike = 100L * report->agreed >= (long)PERCENT_THAT_MUST_AGREE * report->ticks;
  report->episode = is_alike ? NULL : "all episodes";
  report->fault = is_alike ? NULL : "too many commands differ from Python's";
  return is_alike;
}

#ifndef SAFETY_NO_MAIN
#include <stdio.h>

int main(void) {
  static safety_filter filter;
  safety_self_test_report report;
  int is_sound = safety_self_test(&filter, &report);
  printf("%s at %g Hz, in %lu bytes: %d of %d commands agree with Python's.\n", SAFETY_MODEL,
         SAFETY_RATE, (unsigned long)sizeof filter, report.agreed, report.ticks);
  if (is_sound) printf("PASSED\n");
  else printf("FAILED in %s: %s.\n", report.episode, report.fault);
  return !is_sound;
}
#endif
