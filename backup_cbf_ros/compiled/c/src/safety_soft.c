/* The point that breaks some rows least, for problems that have no solution.
 *
 * The cost is the sum of the squared violations, so it is quadratic while the same rows are
 * broken. Each round minimises that quadratic, and moves to the best point on the way there. */
#include "safety_solver.h"

/* Halving the way this often reaches the last bit of a double. */
#define HALVINGS 60

/* The cost along a step: half the sum of min(0, slack + t rate)^2, and the tie break. */
typedef struct {
  int count;
  const double *slacks, *rates;
  double linear, quadratic;
} line_cost;

typedef struct {
  double share, derivative;
  int crossed; /* rows that have changed sides on the way here */
} line_sample;

static line_sample sample_at(const line_cost *line, double share) {
  line_sample found = {share, line->linear + line->quadratic * share, 0};
  for (int row = 0; row < line->count; ++row) {
    double slack = line->slacks[row] + share * line->rates[row];
    if (slack < 0) found.derivative += slack * line->rates[row];
    found.crossed += (slack < 0) != (line->slacks[row] < 0);
  }
  return found;
}

/* The derivative rises, and is linear where no row changes sides. */
static double best_share(const line_cost *line, line_sample high) {
  line_sample low = sample_at(line, 0);
  if (high.derivative <= 0) return 1;
  if (low.derivative >= 0) return 0;
  for (int i = 0; i < HALVINGS && low.crossed != high.crossed; ++i) {
    line_sample middle = sample_at(line, (low.share + high.share) / 2);
    *(middle.derivative <= 0 ? &low : &high) = middle;
  }
  return low.share + (high.share - low.share) * low.derivative / (low.derivative - high.derivative);
}

/* The least point, within `firm`, of the quadratic of the rows that are broken now. */
static int goal_of(const safety_polyhedron *soft, const double *norms, const double *slacks,
                   const safety_polyhedron *firm, const double *target, double weight,
                   safety_solution *goal) {
  double gram[INPUTS * INPUTS] = {0}, pull[INPUTS] = {0}, stiffness[INPUTS], axes[INPUTS * INPUTS];
  add_scaled(pull, weight, target);
  for (int row = 0; row < soft->count; ++row) {
    if (!(slacks[row] < 0)) continue;
    const double *slope = slope_of(soft, row), square = norms[row] * norms[row];
    for (int i = 0; i < INPUTS; ++i) add_scaled(gram + i * INPUTS, square * slope[i], slope);
    add_scaled(pull, -square * soft->offsets[row], slope);
  }
  safety_eigen(gram, stiffness, axes);
  for (int i = 0; i < INPUTS; ++i) stiffness[i] = larger(stiffness[i], 0) + weight;
  return safety_minimise(firm, stiffness, axes, pull, goal);
}

int safety_least_violation(safety_scratch *scratch, const safety_polyhedron *soft,
                           const double *norms, const safety_polyhedron *firm,
                           const double *target, double *point) {
  double *slacks = scratch->slacks, *rates = scratch->rates, weight = 0;
  safety_solution goal;
  if (!safety_nearest(firm, target, &goal)) return 0;
  copy(point, goal.point, INPUTS);
  for (int row = 0; row < soft->count; ++row) {
    slacks[row] = soft->kept[row] ? norms[row] * slack_of(soft, row, point) : 0;
    if (slacks[row] < 0 && has_slope(soft, row))
      weight = larger(weight, TIE_BREAK * norms[row] * norms[row]);
  }
  if (!(weight > 0 && isfinite(weight))) return 1;

  for (int round = 0; round < RECOVERY_ROUNDS; ++round) {
    double step[INPUTS], away[INPUTS];
    if (!goal_of(soft, norms, slacks, firm, target, weight, &goal)) break;
    subtract(step, goal.point, point);
    subtract(away, point, target);
    for (int row = 0; row < soft->count; ++row)
      rates[row] = soft->kept[row] ? norms[row] * dot(slope_of(soft, row), step) : 0;
    line_cost line = {soft->count, slacks, rates, weight * dot(step, away),
                      weight * dot(step, step)};
    line_sample end = sample_at(&line, 1);
    if (!end.crossed) {
      copy(point, goal.point, INPUTS);
      break;
    }
    double share = best_share(&line, end);
    if (!(share > 0)) break;
    add_scaled(point, share, step);
    for (int row = 0; row < soft->count; ++row) slacks[row] += share * rates[row];
  }
  return 1;
}
