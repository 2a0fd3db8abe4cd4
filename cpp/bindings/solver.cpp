#include "solver/solver.hpp"

#include "bindings/blocks.hpp"
#include "solver/lockstep.hpp"

namespace dtvct::bindings {
namespace {

// A store over a dict of NumPy arrays. It may be used without the GIL.
template <class T>
class DictStore final : public Store<T> {
 public:
  DictStore(py::dict& arrays, py::list& in_use) : arrays_(arrays), in_use_(in_use) {}

  T* array(const std::string& name, const Shape& shape) override { return entry<T>(name, shape); }
  double* numbers(const std::string& name, Index count) override {
    return entry<double>(name, {count});
  }

 private:
  template <class Element>
  Element* entry(const std::string& name, const Shape& shape) {
    const py::gil_scoped_acquire acquire;
    if (!arrays_.contains(name)) arrays_[name.c_str()] = aligned_zeros<Element>(shape);
    auto found = arrays_[name.c_str()].template cast<py::array>();
    data_of<Element>(found, "the solver state's " + name, shape);
    in_use_.append(found);
    return static_cast<Element*>(found.mutable_data());
  }

  py::dict& arrays_;
  py::list& in_use_;
};

class AnySolver {
 public:
  // `make(problem, store, execution)` makes the solver, in either precision.
  template <class Make>
  AnySolver(const AnyProblem& problem, py::dict state, int threads, Make make) : problem_(problem) {
    return_freed_memory(pixels());
    std::visit([&](const auto& H) { build(*H, state, threads, make); }, problem_.projector.typed);
  }

  using Legs = std::vector<std::tuple<AnySolver*, Index, double, Index, Index>>;

  static void advance(const Legs& legs) {
    require(!legs.empty() && std::get<0>(legs[0]), "there is no solver to advance");
    std::visit([&](const auto& H) { advance(*H, legs); },
               std::get<0>(legs[0])->problem_.projector.typed);
  }

  void release() {
    last_progress_ = progress();
    solver_ = {};
    in_use_ = py::list();
    return_freed_memory(pixels());
  }

  int bundle_size() const {
    require(!last_progress_, "the solver was released");
    return std::visit([](auto& typed) { return typed->bundle_size(); }, solver_);
  }

  Progress progress() const {
    if (last_progress_) return *last_progress_;
    return std::visit([](auto& typed) { return typed->progress(); }, solver_);
  }

  py::dict phase_seconds() const {
    require(!last_progress_, "the solver was released");
    const auto seconds = std::visit([](auto& typed) { return typed->phase_seconds; }, solver_);
    py::dict by_name;
    for (size_t phase = 0; phase < seconds.size(); ++phase)
      by_name[kPhaseNames[phase]] = seconds[phase];
    return by_name;
  }

  py::array history() const {
    const Shape shape{static_cast<Index>(history_.size()), sizeof(Metrics) / sizeof(double)};
    return py::array_t<double>(shape, reinterpret_cast<const double*>(history_.data()));
  }

 private:
  Index pixels() const {
    return std::visit([](auto& H) { return H->pixels(); }, problem_.projector.typed);
  }

  template <class T, class Make>
  void build(const Projector<T>& H, py::dict& state, int threads, Make make) {
    Problem<T> problem = problem_.typed(H);
    DictStore<T> store(state, in_use_);
    run_released([&](const InterruptPoll& poll) {
      solver_ = make(std::move(problem), store, Execution{threads, poll});
    });
  }

  template <class T>
  static void advance(const Projector<T>& H, const Legs& given) {
    std::vector<Leg<T>> legs;
    for (const auto& [owner, until, tolerance, history_interval, last] : given) {
      require(history_interval >= 0, "history_interval must not be negative");
      require(
          owner &&
              owner->problem_.projector.typed == std::get<0>(given[0])->problem_.projector.typed &&
              static_cast<int>(given.size()) <= owner->bundle_size(),
          "these solvers cannot advance together");
      Solver<T>* const solver = std::get<std::unique_ptr<Solver<T>>>(owner->solver_).get();
      legs.push_back({solver, {until, tolerance, history_interval, last}, {}});
    }
    const auto keep_history = [&] {
      for (size_t at = 0; at < legs.size(); ++at) {
        auto& history = std::get<0>(given[at])->history_;
        history.insert(history.end(), legs[at].history.begin(), legs[at].history.end());
      }
    };
    try {
      run_released([&](const InterruptPoll& poll) {
        if (legs.size() > 1) return advance_together(H, legs, poll);
        legs[0].history = legs[0].solver->advance(legs[0].schedule, poll);
      });
    } catch (const py::error_already_set&) {
      keep_history();
      throw;
    }
    keep_history();
  }

  AnyProblem problem_;
  py::list in_use_;  // The state's arrays, which must live even if its dict drops them.
  std::variant<std::unique_ptr<Solver<float>>, std::unique_ptr<Solver<double>>> solver_;
  std::vector<Metrics> history_;
  std::optional<Progress> last_progress_;  // Once it is released.
};

struct AnyAccelerated : AnySolver {
  AnyAccelerated(const AnyProblem& any, py::dict state, int threads)
      : AnySolver(any, state, threads, [](auto problem, auto& store, const Execution& execution) {
          return make_accelerated(std::move(problem), store, execution);
        }) {}
};

struct AnyChambollePock : AnySolver {
  AnyChambollePock(const AnyProblem& any, py::dict state, int threads, double b)
      : AnySolver(any, state, threads, [b](auto problem, auto& store, const Execution& execution) {
          return make_chambolle_pock(std::move(problem), store, execution, b);
        }) {}
};

struct AnySubsetSolver : AnySolver {
  AnySubsetSolver(const AnyProblem& any, py::dict state, int threads, double primal_step,
                  std::pair<double, double> band, double full_penalty)
      : AnySolver(any, state, threads, [=](auto problem, auto& store, const Execution& execution) {
          return make_subset_solver(std::move(problem), store, execution,
                                    {primal_step, {band.first, band.second}, full_penalty});
        }) {}
};

}  // namespace

void register_solver(py::module_& module) {
  using namespace py::literals;
  py::class_<AnySolver>(module, "Solver")
      .def_property_readonly("bundle_size", &AnySolver::bundle_size)
      .def("release", &AnySolver::release)
      .def("history", &AnySolver::history)
      .def("phase_seconds", &AnySolver::phase_seconds)
      .def_property_readonly(
          "iteration",
          [](const AnySolver& self) { return static_cast<Index>(self.progress().iteration); })
      .def_property_readonly(
          "distance", [](const AnySolver& self) { return self.progress().termination.distance(); });
  py::class_<AnyAccelerated, AnySolver>(module, "Accelerated")
      .def(py::init<const AnyProblem&, py::dict, int>(), "problem"_a, py::kw_only(), "state"_a,
           "threads"_a);
  py::class_<AnyChambollePock, AnySolver>(module, "ChambollePock")
      .def(py::init<const AnyProblem&, py::dict, int, double>(), "problem"_a, py::kw_only(),
           "state"_a, "threads"_a, "b"_a);
  py::class_<AnySubsetSolver, AnySolver>(module, "SubsetSolver")
      .def(py::init<const AnyProblem&, py::dict, int, double, std::pair<double, double>, double>(),
           "problem"_a, py::kw_only(), "state"_a, "threads"_a, "primal_step"_a, "band"_a,
           "full_penalty"_a = 0.0);
  module.def("advance", [](const AnySolver::Legs& legs) { AnySolver::advance(legs); }, "legs"_a);
}

}  // namespace dtvct::bindings
