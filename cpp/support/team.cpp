#include "support/team.hpp"

#include <chrono>
#include <ctime>
#include <memory>
#include <thread>

#ifdef _OPENMP
#include <omp.h>
#ifndef _WIN32
#include <pthread.h>
#endif
#ifdef __linux__
#include <sched.h>
#endif
#endif

namespace dtvct {
namespace {

void relax() {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("yield");
#endif
}

// A child of fork() would wait for ever on the pool that GCC's OpenMP kept in the parent, so the
// pool is dismissed first. LLVM's OpenMP looks after this itself.
#if defined(_OPENMP) && !defined(_WIN32) && !defined(KMP_VERSION_MAJOR)
[[maybe_unused]] const int fork_handler =
    pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
#endif

#if defined(_OPENMP) && defined(__linux__)
// The CPUs on which the thread that makes it may run.
class Affinity {
 public:
  Affinity() : known_(sched_getaffinity(0, sizeof cpus_, cpus_) == 0) {}
  void adopt() const {
    if (known_) sched_setaffinity(0, sizeof cpus_, cpus_);
  }

 private:
  cpu_set_t cpus_[8];  // 1024 in each
  bool known_;
};
#else
struct Affinity {
  void adopt() const {}
};
#endif

std::atomic<bool> sizes_are_forced{false};

#ifdef _OPENMP
double wall_seconds() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

double thread_seconds() {
#ifdef CLOCK_THREAD_CPUTIME_ID
  timespec time{};
  if (clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time) == 0)
    return static_cast<double>(time.tv_sec) + 1e-9 * static_cast<double>(time.tv_nsec);
#endif
  return wall_seconds();
}

// A team moves at the pace of its slowest thread, so one that shares its core with another program
// holds up all. Then the next teams get only as many threads as this one had cores. No bit changes.
class Crowding {
 public:
  int affordable(int threads) const {
    if (sizes_are_forced) return threads;
    return std::min({threads, omp_get_num_procs(), wall_seconds() < until_ ? limit_ : threads});
  }

  // Takes the time that a team lasted, and the CPU time of each of its threads.
  void note(double wall, const std::vector<double>& spent) {
    wall_ += wall;
    least_ += *std::min_element(spent.begin(), spent.end()) + kWaking;
    total_ += std::accumulate(spent.begin(), spent.end(), 0.0);
    if (wall_ < kSample) return;
    if (least_ < kFairShare * wall_) {
      limit_ = std::max(std::min(int(total_ / wall_ + 0.25), int(spent.size()) - 1), 1);
      // A hiccup costs a moment, and lasting competition only a rare trial.
      wait_ = std::min(std::max(4 * wait_, 2 * wall_), std::max(kLongestWait, 8 * wall_));
      until_ = wall_seconds() + wait_;
    } else if (wall_seconds() >= until_) {
      wait_ = 0;
    }
    wall_ = least_ = total_ = 0;
  }

 private:
  static constexpr double kWaking = 2e-4, kSample = 0.02, kLongestWait = 2;  // Seconds.
  static constexpr double kFairShare = 0.7;

  double wall_ = 0, least_ = 0, total_ = 0;
  double wait_ = 0, until_ = 0;
  int limit_ = 1;
};

thread_local Crowding crowding;
#endif

}  // namespace

void Team::force_sizes(bool forced) { sizes_are_forced = forced; }

bool Team::has_threads() {
#ifdef _OPENMP
  return true;
#else
  return false;
#endif
}

void Team::run([[maybe_unused]] int threads, const InterruptPoll& poll,
               const std::function<void(Team&)>& body) {
  const std::unique_ptr<Shared> shared(new Shared(threads));
  if (poll) shared->poll = &poll;
#ifdef _OPENMP
  if (threads > 1 && (threads = crowding.affordable(threads)) > 1) {
    const Affinity of_caller;
    std::vector<double> spent(threads);
    const double began = wall_seconds();
#pragma omp parallel num_threads(threads)
    {
      Team team(*shared, omp_get_thread_num(), omp_get_num_threads());
      const auto timed_body = [&] {
        const double before = thread_seconds();
        body(team);
        team.barrier();  // A thread that ends early has not lacked a core.
        spent[team.rank()] = thread_seconds() - before;
        if (team.leads()) threads = team.size();
      };
      if (omp_get_proc_bind() == omp_proc_bind_false) {
        timed_body();
      } else {
        // Binding would put every team on the same first cores, and leave its caller there.
        const Affinity as_bound;
        of_caller.adopt();
        timed_body();
        if (!team.leads()) as_bound.adopt();  // Other libraries share these threads.
      }
    }
    spent.resize(threads);
    return crowding.note(wall_seconds() - began, spent);
  }
#endif
  Team alone(*shared, 0, 1);
  body(alone);
}

// OpenMP's own barrier spins for milliseconds, which stalls a solve whenever cores are shared.
void Team::barrier() {
  uint32_t round = shared_.round.load(std::memory_order_relaxed);
  if (shared_.arrived.fetch_add(1, std::memory_order_acq_rel) == size_ - 1) {
    shared_.arrived.store(0, std::memory_order_relaxed);
    shared_.next_item.store(0, std::memory_order_relaxed);
    round = (round + 2) | (shared_.abandon.load(std::memory_order_relaxed) ? 1u : 0u);
    shared_.round.store(round, std::memory_order_release);
  } else {
    const uint32_t waiting = round;
    for (int spins = 0; (round = shared_.round.load(std::memory_order_acquire)) == waiting;) {
      if (spins < kSpinsBeforeYield) {
        ++spins;
        relax();
      } else {
        abandoning();
        std::this_thread::yield();
      }
    }
  }
  interrupted_ = (round & 1u) != 0;
}

bool Team::abandoning() {
  if (committed_) return false;
  if (shared_.abandon.load(std::memory_order_relaxed)) return true;
  if (!leads() || !shared_.poll || !(*shared_.poll)()) return false;
  shared_.abandon.store(true, std::memory_order_relaxed);
  return true;
}

// A thread without work takes the first half of what is left to the nearest that has some.
Index Team::next_of_backlog() {
  for (Backlog own = backlog(); own.begin < own.end;)
    if (backlog().compare_exchange_weak(own, {own.begin, own.end - 1})) return own.end - 1;
  for (int step = 1; step < size_; ++step) {
    std::atomic<Backlog>& other = shared_.desks[(rank_ + step) % size_].backlog;
    for (Backlog left = other; left.begin < left.end;) {
      const int32_t middle = left.begin + (left.end - left.begin + 1) / 2;
      if (!other.compare_exchange_weak(left, {middle, left.end})) continue;
      backlog() = Backlog{left.begin, middle - 1};
      return middle - 1;
    }
  }
  return -1;
}

Range Team::share_by_cost(const std::vector<Index>& running_cost) const {
  const auto boundary = [&](int part) -> Index {
    if (part == size_) return static_cast<Index>(running_cost.size()) - 1;
    const Index target = running_cost.back() * part / size_;
    auto at = std::lower_bound(running_cost.begin(), running_cost.end(), target);
    if (at != running_cost.begin() && target - at[-1] < *at - target) --at;
    return at - running_cost.begin();
  };
  return {boundary(rank_), boundary(rank_ + 1)};
}

}  // namespace dtvct
