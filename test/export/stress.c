/* The self-test, and then states, commands, times and parameters that no machine should give.
 * The sanitizers judge the memory. This judges that every command can be sent. */
#define SAFETY_NO_MAIN
#include "self_test.c"

#include <stdio.h>
#include <stdlib.h>

#define REQUIRE(condition) \
  if (!(condition)) return printf("step %d: not %s\n", step, #condition), 1

static double uniform(void) {
  static unsigned long long seed = 1;
  seed = seed * 6364136223846793005ull + 1442695040888963407ull;
  return (double)(seed >> 11) / 9007199254740992.0;
}

static int pick(int count) { return (int)(uniform() * count); }

static void disturb(double *values, int count, double size) {
  for (int i = 0; i < count; ++i)
    if (pick(2)) values[i] += size * (2 * uniform() - 1);
}

int main(int count, char **arguments) {
  static safety_filter filters[2];
  const double sizes[] = {0, 0, 1e-300, 1e-3, 0.1, 0.3, 1, 3, 100, 1e6, 1e20, 1e160, 1.7e308};
  const double gaps[] = {0, -SAFETY_PERIOD, 1e-12, 0.3 * SAFETY_PERIOD, 0.05, 7, -7, 1e15, -1e15};
  safety_filter *filter = filters;
  safety_self_test_report report;
  double now = 0, command[SAFETY_INPUTS], margins[SAFETY_LIMITS];
  const char *names[3];
  safety_excess excesses[2];
  int step = -1, seen[SAFETY_BAD_STATE + 1] = {0};

  REQUIRE(count == 2);
  REQUIRE(safety_step(filter, episodes->ticks->state, NULL, command) == SAFETY_BAD_STATE);
  REQUIRE(safety_self_test(filter, &report));
  for (step = 0; step < atoi(arguments[1]); ++step) {
    const recorded_episode *episode = &episodes[pick(sizeof episodes / sizeof *episodes)];
    recorded_tick tick = episode->ticks[pick(episode->count)];
    disturb(tick.state, SAFETY_STATES, sizes[pick(13)]);
    disturb(tick.desired, SAFETY_INPUTS, sizes[pick(13)]);
    if (!pick(30)) tick.state[pick(SAFETY_STATES)] = NAN;
    if (!pick(30)) REQUIRE(safety_restart(filter, episode->in_flight) == SAFETY_OK);
    if (!pick(10)) {
      int index = pick(SAFETY_PARAMETERS + 2) - 1;
      safety_set_parameter(filter, index, safety_parameter(filter, index) * (0.5 + uniform()));
    }
    if (!pick(20)) { /* a filter may be moved */
      safety_filter *other = filter == filters ? filters + 1 : filters;
      *other = *filter;
      memset(filter, 0xFF, sizeof *filter);
      filter = other;
    }
    now += pick(10) ? SAFETY_PERIOD : gaps[pick(9)];
    double age = pick(5) ? 0 : 1.2 * SAFETY_MAX_AGE * uniform();
    const double *desired = tick.has_desired ? tick.desired : NULL;
    int status = safety_step_at(filter, now, age, tick.state, desired, command);
    ++seen[status];
    REQUIRE(status == SAFETY_BAD_STATE || safety_allows(filter, command));
    REQUIRE(status != SAFETY_PASSED || !memcmp(command, desired, sizeof command));
    REQUIRE(status <= SAFETY_FILTERED || *safety_reason(filter));
    safety_margins(filter, margins);
    for (int k = pick(4) ? 0 : safety_limiting(filter, names, 3); k > 0; --k) REQUIRE(*names[k - 1]);
    for (int k = safety_excesses(filter, excesses, 2); k > 0; --k) REQUIRE(*excesses[k - 1].name);
  }
  for (int status = 0; status <= SAFETY_BAD_STATE; ++status)
    if (seen[status]) printf("%s ", safety_status_name(status));
  return 0;
}
