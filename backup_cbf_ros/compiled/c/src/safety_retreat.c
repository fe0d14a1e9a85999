/* Giving way towards the backup controller, where the rows cannot see what a command runs into. */
#include "safety_tick.h"

/* For barriers that bend down, and so lie above their chords from the backup's command. `levels`
 * are those that the refused `command` leads to. */
int safety_along_chord(safety_filter *f, const safety_rows *rows, const double *levels,
                       double *command) {
  double backup[INPUTS], change[INPUTS];
  safety_rows_usable(f, rows, rows->held_backup, backup);
  point_of(rows, backup, change);
  subtract(change, change, rows->anchor);
  for (int chord = 0; chord < CHORDS && levels; ++chord) {
    double share = 1;
    for (int row = 0; row < layout_of(rows)->barriers; ++row) {
      if (!(levels[row] < 0)) continue;
      double start = larger(rows->levels[row] + HOLD * rate_of(rows, row, change), 0);
      share = smaller(share, start / (start - levels[row]));
    }
    if (isnan(share)) return 0;
    between(command, backup, command, CHORD_SHARE * share);
    safety_rows_enforce(f, rows, command);
    safety_verdict verdict = safety_judge(f, rows, command);
    if (verdict.is_safe) return 1;
    levels = verdict.next_levels;
  }
  return 0;
}

static int is_safe_partway(safety_filter *f, const safety_rows *rows, const double *backup,
                           const double *refused, double share, double *command) {
  between(command, backup, refused, share);
  safety_rows_enforce(f, rows, command);
  return safety_judge(f, rows, command).is_safe;
}

/* A safe command between the backup controller's and the refused `command`. The barrier that
 * refused it goes to `blocking`, or -1. */
int safety_retreat(safety_filter *f, const safety_rows *rows, double *command, int *blocking) {
  double backup[INPUTS], refused[INPUTS], safe = 0, unsafe = 1;
  const double *levels = safety_judge(f, rows, command).next_levels;
  *blocking = levels ? lowest(levels, layout_of(rows)->barriers) : -1;
  safety_rows_usable(f, rows, rows->held_backup, backup);
  copy(refused, command, INPUTS);
  for (int i = 0; i < RETREAT_BISECTIONS; ++i) {
    double middle = (safe + unsafe) / 2;
    *(is_safe_partway(f, rows, backup, refused, middle, command) ? &safe : &unsafe) = middle;
  }
  /* Stopping short of the edge lets the state close in on it smoothly. */
  return is_safe_partway(f, rows, backup, refused, RETREAT_APPROACH * safe, command) ||
         is_safe_partway(f, rows, backup, refused, safe, command);
}
