/* The sizes and the properties of this model. They bound every array and every loop. */
#ifndef SAFETY_SIZES_H
#define SAFETY_SIZES_H

/* C has no empty arrays. */
#define SAFETY_SOME(count) ((count) > 0 ? (count) : 1)

/* WHOLE counts the states with the live parameters, and PLANNED those that the rows take. */
{% for key, value in sizes.items() %}
#define SAFETY_{{ key }} {{ value | c_number }}
{% endfor %}

/* What a kernel works in. */
typedef struct {
  const double *arg[{{ code.work.arg }}];
  double *res[{{ code.work.res }}];
  int iw[{{ code.work.iw }}];
  double w[{{ code.work.w }}];
} safety_work;
{% for kernel, call in code.others.items() %}

typedef struct {
{% for side, buffers in (("given", call.given), ("found", call.found)) %}
  struct {
{% for buffer, size in buffers.items() %}
    double {{ buffer }}[{{ [size, 1] | max }}];
{% endfor %}
  } {{ side }};
{% endfor %}
} safety_{{ kernel }}_kernel;
{% endfor %}

#endif
