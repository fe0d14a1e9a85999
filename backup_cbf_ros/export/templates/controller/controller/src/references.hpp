// Turning what was written to the reference interfaces into a desired command, or none.
//
// A controller that stops writing leaves its last value behind. So each reference is overwritten
// once it is read, with a NaN that no arithmetic gives. A NaN that was written can then be told from
// no news, which is all that a slower controller gives between its updates.
#pragma once

#include <cstdint>
#include <cstring>

#include "settings.hpp"

namespace safety_controller {

class References {
 public:
  // Forget every value, also those that wait in `written`.
  void clear(double *written) {
    values_.fill(NOT_A_NUMBER);
    for (int i = 0; i < SAFETY_INPUTS; ++i) std::memcpy(written + i, &READ, sizeof READ);
  }

  // Null unless every input has a finite value from the last `timeout` seconds. `elapsed`
  // is the time since the last call.
  const Command *take(double *written, double elapsed, double timeout) {
    for (int i = 0; i < SAFETY_INPUTS; ++i) {
      if (std::memcmp(written + i, &READ, sizeof READ) != 0) {
        values_[i] = written[i];
        ages_[i] = 0;
        std::memcpy(written + i, &READ, sizeof READ);
      } else if (elapsed < 0 || (ages_[i] += elapsed) > timeout) {
        values_[i] = NOT_A_NUMBER;
      }
    }
    return all_finite(values_) ? &values_ : nullptr;
  }

 private:
  static constexpr std::uint64_t READ = 0x7FF8'0000'5AFE'0001;
  Command values_{}, ages_{};
};

}  // namespace safety_controller
