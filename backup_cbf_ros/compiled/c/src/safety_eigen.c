/* The eigenvalues of a small symmetric matrix, by Jacobi's rotations. */
#include "safety_solver.h"

/* Each sweep doubles the correct digits, and six are usually enough. */
#define SWEEPS 30
/* An entry below this share of the largest is taken for zero. */
#define NEGLIGIBLE_ENTRY 1e-15

/* Turn two rows or two columns, whose entries lie `stride` apart. */
static void rotate(double *first, double *second, int stride, double cosine, double sine) {
  for (int i = 0; i < INPUTS * stride; i += stride) {
    double a = first[i], b = second[i];
    first[i] = cosine * a - sine * b;
    second[i] = sine * a + cosine * b;
  }
}

void safety_eigen(double *matrix, double *values, double *axes) {
  double size = 0;
  for (int i = 0; i < INPUTS * INPUTS; ++i) {
    size = larger(size, fabs(matrix[i]));
    axes[i] = i % (INPUTS + 1) == 0;
  }
  for (int sweep = 0, has_turned = 1; sweep < SWEEPS && has_turned; ++sweep) {
    has_turned = 0;
    for (int p = 0; p < INPUTS; ++p) {
      for (int q = p + 1; q < INPUTS; ++q) {
        double entry = matrix[p * INPUTS + q];
        if (!(fabs(entry) > NEGLIGIBLE_ENTRY * size)) continue;
        double ratio = (matrix[q * INPUTS + q] - matrix[p * INPUTS + p]) / (2 * entry);
        double tangent = copysign(1, ratio) / (fabs(ratio) + sqrt(ratio * ratio + 1));
        double cosine = 1 / sqrt(tangent * tangent + 1), sine = tangent * cosine;
        rotate(matrix + p * INPUTS, matrix + q * INPUTS, 1, cosine, sine);
        rotate(matrix + p, matrix + q, INPUTS, cosine, sine);
        rotate(axes + p, axes + q, INPUTS, cosine, sine);
        matrix[p * INPUTS + q] = 0;
        matrix[q * INPUTS + p] = 0;
        has_turned = 1;
      }
    }
  }
  for (int i = 0; i < INPUTS; ++i) values[i] = matrix[i * INPUTS + i];
}
