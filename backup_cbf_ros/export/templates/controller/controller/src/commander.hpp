// Decides what the hardware gets at each update. Needs no ROS, and allocates only when it is made.
#pragma once

#include <memory>

#include "settings.hpp"

namespace safety_controller {

enum class Mode { WAITING, FILTERING, STOPPED, LATCHED };

// One command and what it came from. In any mode but FILTERING it is the stop command.
struct Tick {
  Command command{};
  Mode mode = Mode::WAITING;
  int status = SAFETY_BAD_STATE;
  double hold = 0;     // seconds for which the command before was held
  int bad_state = -1;  // the first entry of the state that was not finite, if any
};

class Commander {
 public:
  // Throws std::invalid_argument if the model refuses `live` or the stop command.
  Commander(const Settings &settings, const LiveValues &live);

  // Forget the past. The hardware holds `held`, or if that is not finite the stop command.
  void start(const Command &held);

  // `elapsed` seconds have passed since the last call. `desired` may be null.
  const Tick &decide(double elapsed, const State &state, const Command *desired);

  // All of the values or none, from the next tick on. Returns why not, or else null.
  const char *set_live(const LiveValues &values);

  const Tick &last() const { return tick_; }
  safety_filter *filter() { return filter_.get(); }

 private:
  void stop();

  const Settings settings_;
  const std::unique_ptr<safety_filter> filter_;
  Tick tick_;
  State state_{};
  double now_ = 0, state_time_ = -FOREVER;
};

}  // namespace safety_controller
