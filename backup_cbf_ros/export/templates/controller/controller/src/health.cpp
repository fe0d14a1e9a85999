#include "health.hpp"

#include <sstream>

namespace safety_controller {
namespace {

// A fault that returns after this many quiet seconds is news again.
constexpr double QUIET_TIME = 60;
// So is one that has grown by this factor.
constexpr double GROWTH = 2;
// A hold this close to the bound differs from it by the rounding of times.
constexpr double ROUNDING = 1e-6;

template <class... Parts>
std::string text(const Parts &...parts) {
  std::ostringstream stream;
  stream.precision(4);
  (stream << ... << parts);
  return stream.str();
}

const char *why_stopped(Mode mode) {
  if (mode == Mode::WAITING) return "Sending stop_command until the first finite state";
  if (mode == Mode::STOPPED) return "No usable state: sending stop_command until states return";
  return "A state was not usable: sending stop_command until reactivated";
}

}  // namespace

void Health::add(const Note &note, double now) {
  const Tick &tick = note.tick;
  const bool is_stopped = tick.mode != Mode::FILTERING;
  has_ticked_ = true;
  ++counts_[is_stopped ? "stop" : safety_status_name(tick.status)];
  longest_hold_ = std::max(longest_hold_, tick.hold);
  limiting_.insert(note.limiting, note.limiting + note.limiting_count);

  const auto fault = [&](Level level, const std::string &said) {
    add_fault(level, said, said, now);
  };
  if (tick.bad_state >= 0)
    fault(Level::WARN, text("The state ", safety_state_name(tick.bad_state), " is not finite"));
  if (is_stopped) fault(Level::ERROR, why_stopped(tick.mode));
  if (!note.is_written) fault(Level::ERROR, "A command interface was busy, and kept its old value");
  if (*note.reason) fault(Level::WARN, text("Fell back: ", note.reason));
  if (note.broken) fault(Level::WARN, text("The limit ", note.broken, " is broken"));
  if (tick.hold > TIMING_BOUND + ROUNDING) {
    const double held = std::ceil(1e5 * (tick.hold - ROUNDING)) / 100;  // never shown as the bound
    const auto said = text("A command was held for ", held, " ms, and the limits are ",
                           "guaranteed only up to ", 1e3 * TIMING_BOUND, " ms");
    add_fault(Level::WARN, "timing", said, now, tick.hold);
  }
  for (int k = 0; k < note.excess_count; ++k) {
    const safety_excess &excess = note.excesses[k];
    const auto bound = text(excess.key, " of ", excess.name);
    const auto said =
        text("The machine is outside its bounds: raise ", bound, " by at least ", excess.amount);
    add_fault(Level::WARN, bound, said, now, excess.amount);
  }
}

void Health::add_fault(Level level, const std::string &kind, const std::string &said, double now,
                       double size) {
  Fault &fault = faults_[kind];
  if (now - fault.seen > QUIET_TIME || size > GROWTH * fault.logged_size) {
    fault.logged_size = size;
    log_(level, said + ".");
  }
  fault.seen = now;
  fault.level = level;
  fault.text = said;
}

Summary Health::take() {
  Summary summary;
  for (auto &[kind, fault] : faults_) {
    if (fault.text.empty()) continue;
    summary.level = std::max(summary.level, fault.level);
    summary.message += (summary.message.empty() ? "" : ". ") + fault.text;
    fault.text.clear();
  }
  if (summary.message.empty()) {
    summary.level = has_ticked_ ? Level::OK : Level::WARN;
    summary.message = has_ticked_ ? "Filtering" : "Not active";
  }
  for (const char *kind : {"passed", "filtered", "backup", "recovering", "stop"})
    summary.values[kind] = std::to_string(counts_[kind]);
  std::string &names = summary.values["limiting"];
  for (const std::string &name : limiting_) names += (names.empty() ? "" : ", ") + name;
  summary.values["longest_hold_ms"] = text(1e3 * longest_hold_);
  limiting_.clear();
  longest_hold_ = 0;
  has_ticked_ = false;
  return summary;
}

}  // namespace safety_controller
