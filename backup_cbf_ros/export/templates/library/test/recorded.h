/* Ticks of the Python filter in closed loop, for self_test.c. */
#define AGREEMENT {{ agreement | c_number }} /* the share of its size by which a command may differ */
#define SMALLEST {{ smallest | c_number }} /* size */
{% for episode in episodes %}

static const recorded_tick ticks_{{ loop.index0 }}[] = {
{% for tick in episode.ticks %}
  {SAFETY_{{ tick.status }}, {{ (tick.desired is not none) | int }}, {{ [tick.state, tick.desired or [], tick.command] | map("c_array", 4) | join(", ") }}},
{% endfor %}
};
{% endfor %}

static const recorded_episode episodes[] = {
{% for episode in episodes %}
  { {{- episode.name | c_string }}, ticks_{{ loop.index0 }}, {{ episode.ticks | length }}, {{ episode.in_flight | c_array(4) }}, {{ episode.parameters | c_array(4) }}},
{% endfor %}
};
