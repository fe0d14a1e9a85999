// Handing values from one thread to one other. Neither ever waits or allocates.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>

namespace safety_controller {

// Only the newest value counts. Of three slots each thread owns one, and they trade the third.
template <class Value>
class Newest {
 public:
  void put(const Value &value) {
    slots_[written_] = value;
    written_ = traded_.exchange(written_ | IS_NEW) & ~IS_NEW;
  }

  // Null if nothing was put since the last call. The value lasts until the next call.
  const Value *take() {
    if (!(traded_.load() & IS_NEW)) return nullptr;
    read_ = traded_.exchange(read_) & ~IS_NEW;
    return &slots_[read_];
  }

 private:
  static constexpr unsigned IS_NEW = 4;
  std::array<Value, 3> slots_{};
  unsigned written_ = 0, read_ = 1;
  std::atomic<unsigned> traded_{2};
};

// Every value counts, in order.
template <class Value, std::size_t CAPACITY>
class Queue {
  static_assert((CAPACITY & (CAPACITY - 1)) == 0, "the counts must wrap where the slots do");

 public:
  // A value for which there is no room is counted as lost.
  void put(const Value &value) {
    if (put_.load() - taken_.load() == CAPACITY) {
      ++lost_;
      return;
    }
    slots_[put_.load() % CAPACITY] = value;
    ++put_;
  }

  bool take(Value &value) {
    if (put_.load() == taken_.load()) return false;
    value = slots_[taken_.load() % CAPACITY];
    ++taken_;
    return true;
  }

  // How many were lost since the last call.
  std::size_t take_lost() { return lost_.exchange(0); }

 private:
  std::array<Value, CAPACITY> slots_{};
  std::atomic<std::size_t> put_{0}, taken_{0}, lost_{0};
};

}  // namespace safety_controller
