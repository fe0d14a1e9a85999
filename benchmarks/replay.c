/* Times the steps of an export. It reads ticks from its input and writes seconds, all as doubles:
 * a tick is a flag for a reset, the command in flight, the state and the desired command. */
#define _POSIX_C_SOURCE 200809L
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "safety.h"

#define PAINTED (1 << 20)

static double seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* Paints the stack below the caller, or says how deep the paint has been disturbed since. */
__attribute__((noinline)) static double stack(int paints) {
  volatile unsigned char room[PAINTED];
  int untouched = 0;
  for (int i = 0; paints && i < PAINTED; ++i) room[i] = 0xA5;
  for (; untouched < PAINTED && room[untouched] == 0xA5; ++untouched) continue;
  return PAINTED - untouched;
}

int main(void) {
  static safety_filter filter;
  static struct {
    double resets, in_flight[SAFETY_INPUTS], state[SAFETY_STATES], desired[SAFETY_INPUTS];
  } ticks[1 << 14];
  static double times[1 << 14];
  double command[SAFETY_INPUTS];
  size_t count = fread(ticks, sizeof *ticks, sizeof ticks / sizeof *ticks, stdin);
  stack(1);
  for (size_t k = 0; k < count; ++k) {
    if (ticks[k].resets) safety_reset(&filter, ticks[k].in_flight);
    double start = seconds();
    if (safety_step(&filter, ticks[k].state, ticks[k].desired, command) == SAFETY_BAD_STATE) return 1;
    times[k] = seconds() - start;
  }
  double sizes[] = {sizeof filter, stack(0)};
  fwrite(sizes, sizeof sizes, 1, stdout);
  fwrite(times, sizeof *times, count, stdout);
  return 0;
}
