// Turning what was written to the reference interfaces into a desired command, or none.
//
// A controller that stops writing leaves its last value behind, so each reference is overwritten
// once it is read. NaN will not do for that: the trajectory controller reads its effort back, and
// starts each trajectory from it. The mark is the last command, with its last bits changed.
#pragma once

#include <cstdint>
#include <cstring>

#include "settings.hpp"

namespace safety_controller {

class References {
 public:
  // Forget every value, also those that wait in `written`.
  void clear(double *written, const Command &sent) {
    values_.fill(NOT_A_NUMBER);
    mark(written, sent);
  }

  // Null unless every input has a finite value from the last `timeout` seconds. `elapsed` is the
  // time since the last call.
  const Command *take(const double *written, double elapsed, double timeout) {
    for (int i = 0; i < SAFETY_INPUTS; ++i) {
      ages_[i] += elapsed;
      if (bits_of(written[i]) != marks_[i]) {
        values_[i] = written[i];
        ages_[i] = 0;
      } else if (elapsed < 0 || ages_[i] > timeout) {
        values_[i] = NOT_A_NUMBER;
      }
    }
    return all_finite(values_) ? &values_ : nullptr;
  }

  // After each `take`.
  void mark(double *written, const Command &sent) {
    for (int i = 0; i < SAFETY_INPUTS; ++i) {
      std::uint64_t bits = (bits_of(sent[i]) & ~LAST_BITS) | PATTERN;
      // A controller that keeps writing what it once read back must not look silent.
      while (bits == marks_[i] || bits == bits_of(values_[i])) ++bits;
      marks_[i] = bits;
      std::memcpy(written + i, &marks_[i], sizeof(double));
    }
  }

 private:
  // These change a number by less than 4e-9 of its size.
  static constexpr std::uint64_t LAST_BITS = 0xFFFFFF, PATTERN = 0x5AFE5A;

  static std::uint64_t bits_of(double value) {
    std::uint64_t bits;
    std::memcpy(&bits, &value, sizeof bits);
    return bits;
  }

  Command values_{}, ages_{};
  std::array<std::uint64_t, SAFETY_INPUTS> marks_{};
};

}  // namespace safety_controller
