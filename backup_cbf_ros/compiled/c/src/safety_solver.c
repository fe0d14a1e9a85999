/* A dense dual active-set method, after Goldfarb and Idnani.
 *
 * It starts at the target, and takes in the worst row until none is broken. A row whose multiplier
 * falls to zero on the way is let go. At most one row per input is active at a time. */
#include "safety_solver.h"

/* Each iteration adds or drops one row. Hard problems take about five per input. */
#define ITERATIONS (50 * INPUTS)
/* The sine of the angle within which a row counts as a combination of the active ones. */
#define DEPENDENT 1e-10

/* The active rows' unit normals, and their QR factors: normal k is the sum over j <= k of
 * factor[k][j] * basis[j]. */
typedef struct {
  safety_binding *binding;
  double normals[INPUTS][INPUTS], lengths[INPUTS];
  double basis[INPUTS][INPUTS], factor[INPUTS][INPUTS];
} active_set;

double safety_depth(const safety_polyhedron *rows, const double *point, int *worst) {
  double least = INFINITY;
  int found = 0, first = 0;
  for (int part = 0; part < 2 && rows && !isnan(least); ++part) {
    for (int row = 0; row < rows->count; ++row) {
      double slack = dot(rows->slopes + row * INPUTS, point) + rows->offsets[row];
      if (slack >= least || (rows->kept && !rows->kept[row])) continue;
      least = slack;
      found = first + row;
      if (isnan(slack)) break;
    }
    first += rows->count;
    rows = rows->more;
  }
  if (worst) *worst = found;
  return least;
}

/* Split `normal` into its parts `along` the first `count` of the basis, and the rest `across`
 * them, whose length is returned. Nearly parallel rows need the second pass. */
static double split(const active_set *set, int count, const double *normal, double *along,
                    double *across) {
  copy(across, normal, INPUTS);
  fill(along, 0, INPUTS);
  for (int pass = 0; pass < 2; ++pass) {
    for (int j = 0; j < count; ++j) {
      double part = dot(set->basis[j], across);
      along[j] += part;
      add_scaled(across, -part, set->basis[j]);
    }
  }
  return sqrt(dot(across, across));
}

static void factorise_from(active_set *set, int first) {
  for (int k = first; k < set->binding->count && k < INPUTS; ++k) {
    double length = split(set, k, set->normals[k], set->factor[k], set->basis[k]);
    set->factor[k][k] = length;
    for (int i = 0; i < INPUTS; ++i) set->basis[k][i] /= length;
  }
}

static void let_go(active_set *set, int leaving) {
  safety_binding *binding = set->binding;
  --binding->count;
  for (int k = leaving; k < binding->count && k + 1 < INPUTS; ++k) {
    binding->rows[k] = binding->rows[k + 1];
    binding->multipliers[k] = binding->multipliers[k + 1];
    set->lengths[k] = set->lengths[k + 1];
    copy(set->normals[k], set->normals[k + 1], INPUTS);
  }
  factorise_from(set, leaving);
}

/* Move `point` onto a broken `row`, and make that active. Returns 0 if the active rows contradict
 * it, or the `iterations` run out. A step is `stretch` times a vector of the set's space. */
static int take_in(active_set *set, const safety_polyhedron *rows, int row, const double *stretch,
                   double *point, int *iterations) {
  safety_binding *binding = set->binding;
  double normal[INPUTS], multiplier = 0;
  copy(normal, slope_of(rows, row), INPUTS);
  if (stretch) multiply_transposed(normal, stretch, slope_of(rows, row));
  double length = sqrt(dot(normal, normal));
  if (!(length > 0)) return 0;
  for (int i = 0; i < INPUTS; ++i) normal[i] /= length;

  for (; *iterations < ITERATIONS; ++*iterations) {
    /* As this multiplier grows by one, the others fall by `falls`, and the point goes `across`. */
    int count = binding->count, leaving = -1;
    double falls[INPUTS], across[INPUTS], move[INPUTS], step = INFINITY;
    double sine = split(set, count, normal, falls, across);
    int is_free = count < INPUTS && sine > DEPENDENT;
    if (is_free) step = -slack_of(rows, row, point) / (length * sine * sine);
    for (int j = count - 1; j >= 0; --j) {
      for (int k = j + 1; k < count; ++k) falls[j] -= set->factor[k][j] * falls[k];
      falls[j] /= set->factor[j][j];
      if (falls[j] > DEPENDENT && binding->multipliers[j] / falls[j] < step) {
        step = binding->multipliers[j] / falls[j];
        leaving = j;
      }
    }
    if (!isfinite(step)) return 0;

    copy(move, across, INPUTS);
    if (stretch) multiply(move, stretch, across);
    if (is_free) add_scaled(point, step, move);
    for (int j = 0; j < count; ++j)
      binding->multipliers[j] = larger(binding->multipliers[j] - step * falls[j], 0);
    multiplier += step;
    if (leaving >= 0) {
      let_go(set, leaving);
    } else if (is_free) {
      binding->rows[count] = row;
      binding->multipliers[count] = multiplier;
      set->lengths[count] = length;
      copy(set->normals[count], normal, INPUTS);
      binding->count = count + 1;
      factorise_from(set, count);
      ++*iterations;
      return 1;
    }
  }
  return 0;
}

static int is_active(const safety_binding *binding, int row) {
  for (int k = 0; k < binding->count; ++k)
    if (binding->rows[k] == row) return 1;
  return 0;
}

/* Move the solution's point into the polyhedron, and return how deep it ends, which is what counts.
 * If the worst row is active, only rounding is left. */
static double project(const safety_polyhedron *rows, const double *stretch,
                      safety_solution *found) {
  active_set set;
  int iterations = 0, row, is_stuck = 0;
  set.binding = &found->binding;
  found->binding.count = 0;
  double depth = safety_depth(rows, found->point, &row);
  for (int round = 0; round < ITERATIONS && !is_stuck; ++round) {
    if (!(depth < -SOLVER_TOLERANCE) || is_active(&found->binding, row)) break;
    is_stuck = !take_in(&set, rows, row, stretch, found->point, &iterations);
    depth = safety_depth(rows, found->point, &row);
  }
  for (int k = 0; k < found->binding.count; ++k) found->binding.multipliers[k] /= set.lengths[k];
  return depth;
}

static int solve(const safety_polyhedron *rows, const double *stretch, safety_solution *found) {
  double size = largest_size(found->point), depth = project(rows, stretch, found);
  /* A far target, or a large answer, leaves more rounding than the tolerance allows for. */
  if (depth < -ROW_TOLERANCE && depth >= -ROUNDING * size) {
    safety_solution again = *found;
    depth = project(rows, NULL, &again);
    copy(found->point, again.point, INPUTS);
  }
  size = largest_size(found->point);
  return isfinite(size) && depth >= -(ROW_TOLERANCE + ROUNDING / 100 * size);
}

int safety_nearest(const safety_polyhedron *rows, const double *target, safety_solution *found) {
  copy(found->point, target, INPUTS);
  return solve(rows, NULL, found);
}

int safety_minimise(const safety_polyhedron *rows, const double *stiffness, const double *axes,
                    const double *pull, safety_solution *found) {
  double stretch[INPUTS * INPUTS], target[INPUTS];
  for (int k = 0; k < INPUTS; ++k) {
    double scale = 1 / sqrt(stiffness[k]);
    for (int i = 0; i < INPUTS; ++i) stretch[i * INPUTS + k] = axes[i * INPUTS + k] * scale;
  }
  multiply_transposed(target, stretch, pull);
  multiply(found->point, stretch, target);
  return solve(rows, stretch, found);
}
