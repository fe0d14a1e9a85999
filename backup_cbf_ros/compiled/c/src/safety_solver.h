/* The point of a polyhedron that is nearest to a target. Nothing here knows of barriers. */
#ifndef SAFETY_SOLVER_H
#define SAFETY_SOLVER_H

#include "safety_numbers.h"

/* The points with slope . point + offset >= 0 in each row. A slope has length one, or is zero. */
typedef struct safety_polyhedron {
  int count;
  const double *slopes, *offsets;
  const unsigned char *kept;            /* which rows count; NULL for all */
  const struct safety_polyhedron *more; /* further rows, whose indices count on; or NULL */
} safety_polyhedron;

typedef struct {
  double point[INPUTS];
  safety_binding binding;
} safety_solution;

static inline const double *slope_of(const safety_polyhedron *rows, int row) {
  if (row < rows->count) return rows->slopes + row * INPUTS;
  return rows->more->slopes + (row - rows->count) * INPUTS;
}

static inline double slack_of(const safety_polyhedron *rows, int row, const double *point) {
  double offset = row < rows->count ? rows->offsets[row] : rows->more->offsets[row - rows->count];
  return dot(slope_of(rows, row), point) + offset;
}

static inline int has_slope(const safety_polyhedron *rows, int row) {
  return dot(slope_of(rows, row), slope_of(rows, row)) != 0;
}

/* The least slack of `point`, or a NaN. That row goes to `worst`, unless this is NULL. */
double safety_depth(const safety_polyhedron *rows, const double *point, int *worst);

/* These return 1 with an answer that has been checked against every row, or else 0. */
int safety_nearest(const safety_polyhedron *rows, const double *target, safety_solution *found);
/* For the cost u'Wu / 2 - pull'u, where W has these eigenvalues, and `axes` as its columns. */
int safety_minimise(const safety_polyhedron *rows, const double *stiffness, const double *axes,
                    const double *pull, safety_solution *found);

/* The eigenvalues of a symmetric `matrix`, which is overwritten, and its axes as columns. */
void safety_eigen(double *matrix, double *values, double *axes);

/* The point of `firm` that least breaks the `soft` rows, each weighed by its norm. Returns 0 if
 * `firm` has no point. It uses the slacks and the rates of `scratch`. */
int safety_least_violation(safety_scratch *scratch, const safety_polyhedron *soft,
                           const double *norms, const safety_polyhedron *firm,
                           const double *target, double *point);

#endif
