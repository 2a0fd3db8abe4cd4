// Threads that stay alive over many passes. Every thread runs the same function; each pass ends in
// a barrier. Sums run over fixed shards, so no result depends on the number of threads.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <functional>

#include "support/shape.hpp"

namespace dtvct {

// Asked now and then, on the calling thread, whether to abandon the work.
using InterruptPoll = std::function<bool()>;

class Team {
 public:
  // Runs `body` on up to `threads` threads: on fewer if cores are scarce. `body` must not throw.
  static void run(int threads, const InterruptPoll& poll, const std::function<void(Team&)>& body);
  static bool has_threads();
  // For tests: whether every team gets the threads that it asks for, whatever the cores.
  static void force_sizes(bool forced);

  int rank() const { return rank_; }
  int size() const { return size_; }
  bool leads() const { return rank_ == 0; }

  void barrier();

  // For long passes: true if this thread may skip the rest of its share.
  bool abandoning();
  // Whether some thread may have skipped work before the last barrier. All threads agree on it.
  bool interrupted() const { return interrupted_ && !committed_; }
  // Runs `work` to its end, and leaves an interrupt for afterwards.
  template <class Work>
  void uninterrupted(Work work) {
    committed_ = true;
    work();
    committed_ = false;
  }

  // This thread's part of `count` equal items.
  Range share(Index count) const { return {count * rank_ / size_, count * (rank_ + 1) / size_}; }
  // This thread's part of items whose running total of cost is given, starting with 0.
  Range share_by_cost(const std::vector<Index>& running_cost) const;

  // Calls `pass` on this thread's share of the fixed blocks that cover [0, count). No barrier.
  template <class Pass>
  void each_block(Index count, Index block_size, Pass pass) const {
    const Range own = share(divide_up(count, block_size));
    for (Index block = own.begin; block < own.end; ++block)
      pass(Range{block * block_size, std::min(count, (block + 1) * block_size)});
  }

  // Calls `pass` on each of `count` items, of which a thread takes the next when it is free.
  template <class Pass>
  void each_item(Index count, Pass pass) {
    for (Index item; !abandoning() && (item = shared_.next_item++) < count;) pass(item);
    barrier();
  }

  // Calls `pass` on items of this thread's `own`, from the last backwards, and then on those that a
  // slower thread has not reached. So items mostly follow on their neighbours. Ends in a barrier.
  template <class Pass>
  void each_backwards(Range own, Pass pass) {
    backlog() = Backlog::of(own);
    for (Index item; !abandoning() && (item = next_of_backlog()) >= 0;) pass(item);
    backlog() = Backlog{};
    barrier();
  }

  // Calls `pass` on spans of at most kSpan that cover [0, count).
  template <class Pass>
  void each_span(Index count, Pass pass) {
    own_spans(count, [&](Index, Range span) { pass(span); });
    barrier();
  }

  // The same, for a pass that adds to `Terms` sums. Every thread gets the totals.
  template <size_t Terms, class Pass>
  std::array<double, Terms> sums(Index count, Pass pass) {
    static_assert(Terms <= kMaxTerms);
    // Two sets of partial sums in turn: a fast thread may start the next sum while this is read.
    auto& partial = shared_.partial[turn_ ^= 1];
    const Index shards = shard_count(count);
    const Range own = share(shards);
    for (Index shard = own.begin; shard < own.end; ++shard) std::fill_n(partial[shard], Terms, 0.0);
    own_spans(count, [&](Index shard, Range span) { pass(span, partial[shard]); });
    barrier();
    std::array<double, Terms> totals{};
    for (Index shard = 0; shard < shards; ++shard)
      for (size_t term = 0; term < Terms; ++term) totals[term] += partial[shard][term];
    return totals;
  }

  template <class Pass>
  double sum(Index count, Pass pass) {
    return sums<1>(count, [&](Range span, double* total) { *total += pass(span); })[0];
  }

 private:
  static constexpr size_t kMaxTerms = 16;

  // The items that a thread has yet to begin. Small enough to change in one atomic step.
  struct alignas(8) Backlog {
    int32_t begin, end;

    static Backlog of(Range items) { return {int32_t(items.begin), int32_t(items.end)}; }
  };
  struct alignas(64) Desk {
    std::atomic<Backlog> backlog{};
  };

  struct Shared {
    explicit Shared(int threads) : desks(std::max(threads, 1)) {}

    std::vector<Desk> desks;
    alignas(64) std::atomic<int> arrived{0};
    alignas(64) std::atomic<uint32_t> round{0};  // Counts barriers in twos; bit 0: interrupted.
    alignas(64) std::atomic<bool> abandon{false};
    alignas(64) std::atomic<Index> next_item{0};  // Each barrier resets it.
    const InterruptPoll* poll = nullptr;
    alignas(64) double partial[2][kMaxShards][kMaxTerms];
  };

  Team(Shared& shared, int rank, int size) : shared_(shared), rank_(rank), size_(size) {}

  std::atomic<Backlog>& backlog() const { return shared_.desks[rank_].backlog; }
  Index next_of_backlog();  // -1 if no thread has any to spare.

  static Index shard_count(Index count) { return std::min(divide_up(count, kSpan), kMaxShards); }

  template <class Pass>
  void own_spans(Index count, Pass pass) const {
    const Index spans = divide_up(count, kSpan), shards = shard_count(count);
    const Range own = share(shards);
    for (Index shard = own.begin; shard < own.end; ++shard)
      for (Index span = spans * shard / shards; span < spans * (shard + 1) / shards; ++span)
        pass(shard, Range{span * kSpan, std::min(count, (span + 1) * kSpan)});
  }

  Shared& shared_;
  int rank_;
  int size_;
  int turn_ = 0;
  bool interrupted_ = false;
  bool committed_ = false;
};

// No more threads than so much work, in pixels and crossings, can keep busy.
inline int threads_for(Index work, int threads) {
  return static_cast<int>(std::clamp<Index>(work / kWorkPerThread, 1, std::max(threads, 1)));
}

}  // namespace dtvct
