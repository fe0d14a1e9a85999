#include "commander.hpp"

#include <stdexcept>

namespace safety_controller {

Commander::Commander(const Settings &settings, const LiveValues &live)
    : settings_(settings), filter_(std::make_unique<safety_filter>()) {
  if (safety_reset(filter(), settings_.stop_command.data()) != SAFETY_OK)
    throw std::invalid_argument("stop_command must be finite");
  if (const char *refusal = set_live(live)) throw std::invalid_argument(refusal);
  start(settings_.stop_command);
}

void Commander::start(const Command &held) {
  tick_ = Tick();
  tick_.command = all_finite(held) ? held : settings_.stop_command;
  state_time_ = -FOREVER;
}

const Tick &Commander::decide(double elapsed, const State &state, const Command *desired) {
  // A clock that jumps back, as when a simulation is reset, makes the past worthless.
  const bool has_jumped = !(elapsed >= 0 && elapsed < FOREVER);
  if (has_jumped) state_time_ = -FOREVER;
  tick_.hold = has_jumped ? 0 : elapsed;
  now_ += tick_.hold;

  tick_.bad_state = -1;
  for (int i = SAFETY_STATES - 1; i >= 0; --i)
    if (!std::isfinite(state[i])) tick_.bad_state = i;
  if (tick_.bad_state < 0) {
    state_ = state;
    state_time_ = now_;
  }

  const double age = now_ - state_time_;
  if (age > settings_.state_timeout || tick_.mode == Mode::LATCHED) {
    stop();
    return tick_;
  }
  if (tick_.mode != Mode::FILTERING || has_jumped) safety_restart(filter(), tick_.command.data());
  tick_.status = safety_step_at(filter(), now_, age, state_.data(),
                                desired ? desired->data() : nullptr, tick_.command.data());
  tick_.mode = Mode::FILTERING;
  if (tick_.status == SAFETY_BAD_STATE) stop();
  return tick_;
}

void Commander::stop() {
  tick_.command = settings_.stop_command;
  tick_.status = SAFETY_BAD_STATE;
  state_time_ = -FOREVER;
  if (tick_.mode == Mode::FILTERING)
    tick_.mode = settings_.latch_stop ? Mode::LATCHED : Mode::STOPPED;
}

const char *Commander::set_live(const LiveValues &values) {
  LiveValues before{};
  for (int k = 0; k < SAFETY_PARAMETERS; ++k) before[k] = safety_parameter(filter(), k);
  if (safety_set_parameters(filter(), values.data()) != SAFETY_OK)
    return "a live parameter is outside its range, or leaves no room for any command";
  if (safety_allows(filter(), settings_.stop_command.data())) return nullptr;
  safety_set_parameters(filter(), before.data());
  return "stop_command would be outside the model's limits on its inputs";
}

}  // namespace safety_controller
