/* Small vectors. One with no count has an entry per input, and a matrix is stored row by row. */
#ifndef SAFETY_NUMBERS_H
#define SAFETY_NUMBERS_H

#include <float.h>
#include <math.h>
#include <stddef.h>

#include "safety.h"
#include "safety_tuning.h"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Build without -ffast-math, -Ofast and -ffinite-math-only: they remove the checks for NaN."
#endif
#if DBL_MANT_DIG < 53
#error "The filter needs a double of 64 bits."
#endif

#define INPUTS SAFETY_INPUTS
#define COUNT(array) ((int)(sizeof(array) / sizeof((array)[0])))

/* Unlike fmax and fmin, these pass on a NaN, so that a later check sees it. */
static inline double larger(double a, double b) { return a > b || isnan(a) ? a : b; }
static inline double smaller(double a, double b) { return a < b || isnan(a) ? a : b; }

static inline void copy(double *to, const double *from, int count) {
  for (int i = 0; i < count; ++i) to[i] = from[i];
}

static inline void fill(double *to, double value, int count) {
  for (int i = 0; i < count; ++i) to[i] = value;
}

static inline void clear(void *memory, size_t size) {
  for (size_t i = 0; i < size; ++i) ((unsigned char *)memory)[i] = 0;
}

static inline int all_finite(const double *values, int count) {
  for (int i = 0; i < count; ++i)
    if (!isfinite(values[i])) return 0;
  return 1;
}

static inline int are_equal(const double *a, const double *b) {
  for (int i = 0; i < INPUTS; ++i)
    if (a[i] != b[i]) return 0;
  return 1;
}

/* The index of the least of at least one value, or of the first NaN. */
static inline int lowest(const double *values, int count) {
  int found = 0;
  double least = INFINITY;
  for (int i = 0; i < count; ++i) {
    if (values[i] >= least) continue;
    if (isnan(values[i])) return i;
    least = values[i];
    found = i;
  }
  return found;
}

static inline double least_of(const double *values, int count) {
  return values[lowest(values, count)];
}

static inline double largest_size(const double *values) {
  double size = 0;
  for (int i = 0; i < INPUTS; ++i) size = larger(size, fabs(values[i]));
  return size;
}

static inline double dot(const double *a, const double *b) {
  double sum = a[0] * b[0];
  for (int i = 1; i < INPUTS; ++i) sum += a[i] * b[i];
  return sum;
}

static inline double distance(const double *a, const double *b) {
  double sum = 0;
  for (int i = 0; i < INPUTS; ++i) sum += (a[i] - b[i]) * (a[i] - b[i]);
  return sqrt(sum);
}

static inline void subtract(double *out, const double *a, const double *b) {
  for (int i = 0; i < INPUTS; ++i) out[i] = a[i] - b[i];
}

static inline void add_scaled(double *sum, double factor, const double *vector) {
  for (int i = 0; i < INPUTS; ++i) sum[i] += factor * vector[i];
}

/* The point that lies `share` of the way from `start` to `end`. */
static inline void between(double *out, const double *start, const double *end, double share) {
  for (int i = 0; i < INPUTS; ++i) out[i] = start[i] + share * (end[i] - start[i]);
}

static inline void halfway(double *out, const double *a, const double *b) {
  for (int i = 0; i < INPUTS; ++i) out[i] = a[i] / 2 + b[i] / 2;
}

/* A NaN on either side gives way to the other number. */
static inline void clip(double *values, const double *lower, const double *upper) {
  for (int i = 0; i < INPUTS; ++i) values[i] = fmin(fmax(values[i], lower[i]), upper[i]);
}

/* `out` must not be `vector`, here and below. */
static inline void multiply(double *out, const double *matrix, const double *vector) {
  for (int i = 0; i < INPUTS; ++i) out[i] = dot(matrix + i * INPUTS, vector);
}

static inline void multiply_transposed(double *out, const double *matrix, const double *vector) {
  fill(out, 0, INPUTS);
  for (int i = 0; i < INPUTS; ++i) add_scaled(out, vector[i], matrix + i * INPUTS);
}

#endif
