#include "solver/solver.hpp"

#include "bindings/common.hpp"
#include "solver/lockstep.hpp"

namespace dtvct::bindings {
namespace {

// NumPy's own arrays start off a cache line, where every wide load would straddle two.
template <class T>
py::array aligned_zeros(const Shape& shape) {
  constexpr size_t kLine = 64;
  auto padded = py::module_::import("numpy")
                    .attr("zeros")(size_of(shape) + kLine / sizeof(T), py::dtype::of<T>())
                    .template cast<py::array>();
  T* const start = static_cast<T*>(padded.mutable_data());
  return py::array_t<T>(
      shape, start + (kLine - reinterpret_cast<uintptr_t>(start) % kLine) / sizeof(T), padded);
}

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

Misfit misfit_named(const std::string& name) {
  require(name == "l2" || name == "kl" || name == "l1", "data_term must be l2, kl or l1");
  if (name == "l2") return Misfit::kLeastSquares;
  return name == "kl" ? Misfit::kKullbackLeibler : Misfit::kAbsolute;
}

class AnySolver {
 public:
  AnySolver(const AnyProjector& projector, const py::array& sinogram,
            const std::optional<py::array>& weights, const std::string& data_term,
            const std::vector<double>& bounds, bool as_penalties, bool isotropic, double upper,
            const std::optional<py::array>& support, const std::optional<py::array>& reference,
            py::dict state, std::optional<double> b, int threads)
      : projector_(projector) {
    in_use_.append(py::make_tuple(sinogram, weights, support, reference));
    const auto build = [&](auto zero, const auto& H) {
      using T = decltype(zero);
      Problem<T> problem{
          H,
          {misfit_named(data_term), data_of<T>(sinogram, "sinogram", H.sinogram_shape()),
           data_or_null<T>(weights, "weights", H.sinogram_shape())},
          Variation<T>(H.image_shape(), isotropic, H.kernels()),
          {},
          Box<T>(upper, data_or_null<bool>(support, "support", H.image_shape()), H.kernels()),
          data_or_null<T>(reference, "reference", H.image_shape())};
      require(static_cast<int>(bounds.size()) == problem.variation.blocks(),
              "bounds needs one value for each block");
      require(!(as_penalties && b), "Algorithm 1 takes bounds, not penalties");
      std::copy(bounds.begin(), bounds.end(),
                (as_penalties ? problem.penalties.emplace() : problem.bounds).begin());
      DictStore<T> store(state, in_use_);
      run_released([&](const InterruptPoll& poll) {
        const Execution execution{threads, poll};
        solver_ = b ? make_chambolle_pock(std::move(problem), store, execution, *b)
                    : make_accelerated(std::move(problem), store, execution);
      });
    };
    if (projector_.typed.index() == 0) {
      build(float{}, *std::get<0>(projector_.typed));
    } else {
      build(double{}, *std::get<1>(projector_.typed));
    }
  }

  using Legs = std::vector<std::tuple<AnySolver*, Index, double, Index, Index>>;

  static void advance(const Legs& legs) {
    require(!legs.empty() && std::get<0>(legs[0]), "there is no solver to advance");
    std::visit([&](const auto& H) { advance(*H, legs); }, std::get<0>(legs[0])->projector_.typed);
  }

  int bundle_size() const {
    const bool has_halves =
        std::visit([](auto& typed) { return typed->operands().image != nullptr; }, solver_);
    return has_halves ? std::visit([](auto& H) { return H->bundle_size(); }, projector_.typed) : 1;
  }

  Progress progress() const {
    return std::visit([](auto& typed) { return typed->progress(); }, solver_);
  }

  py::dict phase_seconds() const {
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
  template <class T>
  static void advance(const Projector<T>& H, const Legs& given) {
    std::vector<Leg<T>> legs;
    for (const auto& [owner, until, tolerance, history_interval, last] : given) {
      require(history_interval > 0, "history_interval must be positive");
      require(owner && owner->projector_.typed == std::get<0>(given[0])->projector_.typed &&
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

  AnyProjector projector_;
  py::list in_use_;  // The arrays that the solver points into.
  std::variant<std::unique_ptr<Solver<float>>, std::unique_ptr<Solver<double>>> solver_;
  std::vector<Metrics> history_;
};

}  // namespace

void register_solver(py::module_& module) {
  using namespace py::literals;
  using MaybeArray = const std::optional<py::array>&;
  py::class_<AnySolver>(module, "Solver")
      .def(py::init<const AnyProjector&, const py::array&, MaybeArray, const std::string&,
                    const std::vector<double>&, bool, bool, double, MaybeArray, MaybeArray,
                    py::dict, std::optional<double>, int>(),
           py::kw_only(), "projector"_a, "sinogram"_a, "weights"_a, "data_term"_a, "bounds"_a,
           "as_penalties"_a = false, "isotropic"_a, "upper"_a, "support"_a, "reference"_a,
           "state"_a, "b"_a, "threads"_a)
      .def_property_readonly("bundle_size", &AnySolver::bundle_size)
      .def("history", &AnySolver::history)
      .def("phase_seconds", &AnySolver::phase_seconds)
      .def_property_readonly(
          "iteration",
          [](const AnySolver& self) { return static_cast<Index>(self.progress().iteration); })
      .def_property_readonly(
          "unrest", [](const AnySolver& self) { return self.progress().termination.distance(); });
  module.def("advance", [](const AnySolver::Legs& legs) { AnySolver::advance(legs); }, "legs"_a);
}

}  // namespace dtvct::bindings
