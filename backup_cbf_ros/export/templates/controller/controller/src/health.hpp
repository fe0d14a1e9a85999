// Putting what the updates did into words, for the log and diagnostics. Needs no ROS.
#pragma once

#include <functional>
#include <map>
#include <set>

#include "commander.hpp"

namespace safety_controller {

// What one update leaves for another thread to word. The texts are the filter's own constants.
struct Note {
  static constexpr int MOST_NAMED = 4;

  Tick tick;
  bool is_written = true;
  const char *reason = "";
  const char *broken = nullptr;  // the limit with the least margin, if that is negative
  const char *limiting[MOST_NAMED] = {};
  safety_excess excesses[MOST_NAMED] = {};
  int limiting_count = 0, excess_count = 0;
};

// As in diagnostic_msgs.
enum class Level { OK, WARN, ERROR };

struct Summary {
  Level level = Level::OK;
  std::string message;
  std::map<std::string, std::string> values;
};

class Health {
 public:
  using Log = std::function<void(Level, const std::string &)>;

  explicit Health(Log log) : log_(std::move(log)) {}

  // Each kind of fault is logged once, and again if it returns after a minute without it.
  void add(const Note &note, double now);
  void add_fault(Level level, const std::string &kind, const std::string &text, double now,
                 double size = 0);

  // Counts run from the start. All else covers the time since the last call.
  Summary take();

 private:
  struct Fault {
    double seen = -FOREVER, logged_size = 0;
    Level level = Level::OK;
    std::string text;  // empty once it has been taken
  };

  Log log_;
  std::map<std::string, Fault> faults_;
  std::map<std::string, unsigned long long> counts_;
  std::set<std::string> limiting_;
  double longest_hold_ = 0;
  bool has_ticked_ = false;
};

}  // namespace safety_controller
