// One configuration of the controller, and the shapes of the filter's arguments.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <string>
#include <vector>

#include "safety.h"

namespace safety_controller {

using State = std::array<double, SAFETY_STATES>;
using Command = std::array<double, SAFETY_INPUTS>;
using LiveValues = std::array<double, SAFETY_PARAMETERS>;

constexpr double NOT_A_NUMBER = std::numeric_limits<double>::quiet_NaN();
constexpr double FOREVER = std::numeric_limits<double>::infinity();
// The longest that a command may be held.
constexpr double TIMING_BOUND = SAFETY_PERIOD + SAFETY_LATENESS;

// Times are in seconds.
struct Settings {
  std::vector<std::string> state_interfaces, command_interfaces;
  double state_timeout = std::min<double>(0.1, SAFETY_MAX_AGE);
  double command_timeout = 0.1;
  Command stop_command{};
  bool latch_stop = false;
  double margin_rate = 50;
};

template <class Numbers>
bool all_finite(const Numbers &numbers) {
  return std::all_of(numbers.begin(), numbers.end(), [](double x) { return std::isfinite(x); });
}

}  // namespace safety_controller
