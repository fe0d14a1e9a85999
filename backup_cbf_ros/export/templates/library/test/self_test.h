/* Replays ticks that were recorded from the Python filter. */
#ifndef SAFETY_SELF_TEST_H
#define SAFETY_SELF_TEST_H

#include "safety.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
  int ticks, agreed;           /* how many were replayed, and how many gave Python's command */
  const char *fault, *episode; /* the first thing that was wrong, and where; or NULL */
} safety_self_test_report;

/* Returns 1 if the filter is sound. Reset `filter` before any other use. */
int safety_self_test(safety_filter *filter, safety_self_test_report *report);

#ifdef __cplusplus
}
#endif

#endif
