// A few iterations of each solver on each kind of problem.
#pragma once

#include <map>

#include "convex/directional_variation.hpp"
#include "convex/elliptic_variation.hpp"
#include "convex/isotropic_variation.hpp"
#include "projector/subset_projector.hpp"
#include "projector_checks.hpp"
#include "solver/solver.hpp"

namespace dtvct::checks {

template <class T>
class MapStore final : public Store<T> {
 public:
  T* array(const std::string& name, const Shape& shape) override {
    return arrays.try_emplace(name, size_of(shape)).first->second.data();
  }
  double* numbers(const std::string& name, Index count) override {
    return numbers_.try_emplace(name, count).first->second.data();
  }

  std::map<std::string, std::vector<T>> arrays;

 private:
  std::map<std::string, std::vector<double>> numbers_;
};

// Claims enough work for many threads, which a solver would deny a problem this small.
template <class T>
class BusyProjector final : public Projector<T> {
 public:
  BusyProjector(const Geometry& geometry, const Kernels<T>& kernels)
      : Projector<T>(geometry, kernels), real_(projector_for(geometry, kernels)) {}

  void forward(Team& team, const T* image, T* sinogram, Workspace<T>& work) const override {
    real_->forward(team, image, sinogram, work);
  }
  void adjoint(Team& team, const T* sinogram, T* image, Workspace<T>& work) const override {
    real_->adjoint(team, sinogram, image, work);
  }
  Workspace<T> workspace(int threads) const override { return real_->workspace(threads); }

 private:
  Index crossings() const override { return kManyThreads * kWorkPerThread; }

  std::shared_ptr<Projector<T>> real_;
};

// The views in up to three subsets, each of which claims as much work.
template <class T>
std::unique_ptr<Projector<T>> busy_subsets(const Geometry& geometry, const Kernels<T>& kernels) {
  const Index views = geometry.sinogram[0];
  std::vector<std::vector<Index>> lists(std::min<Index>(views, 3));
  for (Index view = 0; view < views; ++view) lists[view % lists.size()].push_back(view);
  auto projector = std::make_unique<SubsetProjector<T>>(geometry, lists, kernels);
  for (const auto& subset : projector->subsets())
    const_cast<std::shared_ptr<Projector<T>>&>(subset.projector) =
        std::make_shared<BusyProjector<T>>(geometry.of_views(subset.views), kernels);
  return projector;
}

enum class Method { kChambollePock, kAccelerated, kSubsets, kSubsetsWithCosts };

struct Task {
  Geometry geometry;
  Method method;
  Misfit misfit;
  bool isotropic;
  double upper;
  std::vector<double> sinogram, weights;  // No weights if empty.
  std::unique_ptr<bool[]> support;
  // For the subset solver, whose isotropic variation is the elliptic one. None if empty.
  std::vector<double> linear = {};
  std::vector<uint8_t> edges = {};
};

// Any kTaskKinds seeds in a row pair every method with its data terms and both constraints.
constexpr unsigned kTaskKinds = 4 * 3 * 2;

inline Task random_task(Random& random, int axes, unsigned seed) {
  Task task{random_geometry(random, axes, 2),
            static_cast<Method>(seed % 4),
            static_cast<Misfit>(seed / 4 % 3),
            seed / 12 % 2 == 1,
            random.one_in(2) ? 0.8 : HUGE_VAL,
            {},
            {},
            {}};
  const Index pixels = size_of(task.geometry.image);
  auto truth = random.values<double>(pixels, 0, 1);
  if (random.one_in(2)) {
    task.support = std::make_unique<bool[]>(pixels);
    for (Index pixel = 0; pixel < pixels; ++pixel)
      truth[pixel] *= task.support[pixel] = pixel == 0 || !random.one_in(4);
  }
  task.sinogram = traced(task.geometry, truth).values;
  if (random.one_in(2)) {
    task.weights = random.values<double>(size_of(task.geometry.sinogram), -0.5, 2);
    for (double& weight : task.weights) weight = std::max(weight, 0.0);
  }
  if (task.method == Method::kSubsetsWithCosts) {
    task.linear = random.values<double>(pixels, -1, 1);
    for (Index pixel = 0; pixel < pixels; ++pixel)
      task.edges.push_back(static_cast<uint8_t>(random.whole(0, 255)));
  }
  return task;
}

// The image after some iterations. With `paused`, a new solver takes over the store halfway.
template <class T>
std::vector<T> solve(const Task& task, const Kernels<T>& kernels, int threads, bool paused) {
  constexpr Index kIterations = 6, kHistoryInterval = 2;
  const bool has_subsets = task.method >= Method::kSubsets;
  const std::unique_ptr<Projector<T>> owned =
      has_subsets ? busy_subsets(task.geometry, kernels)
                  : std::make_unique<BusyProjector<T>>(task.geometry, kernels);
  const Projector<T>& projector = *owned;
  const std::vector<T> sinogram = converted<T>(task.sinogram), weights = converted<T>(task.weights);
  const double bound = 0.05 * static_cast<double>(projector.pixels());
  const double penalty = 0.01 * task.geometry.spacing[0] *
                         (task.misfit == Misfit::kLeastSquares ? task.geometry.spacing[0] : 1);
  std::shared_ptr<const Variation<T>> variation =
      std::make_shared<DirectionalVariation<T>>(projector.image_shape(), kernels);
  if (task.isotropic)
    variation = std::make_shared<IsotropicVariation<T>>(projector.image_shape(), kernels);
  if (task.isotropic && has_subsets)
    variation = std::make_shared<EllipticVariation<T>>(
        projector.image_shape(), kernels, PerBlock<double>{0.4, 1, 0.7},
        task.edges.empty() ? nullptr : task.edges.data(), 0.3, nullptr);
  std::shared_ptr<const Prior<T>> prior =
      std::make_shared<Bounds<T>>(variation, PerBlock<double>{bound, bound, bound});
  if (has_subsets)
    prior = std::make_shared<Penalties<T>>(variation, PerBlock<double>{penalty, penalty, penalty});
  Problem<T> problem{projector,
                     {task.misfit, sinogram.data(), weights.empty() ? nullptr : weights.data()},
                     prior,
                     Box<T>(task.upper, task.support.get(), kernels)};
  std::vector<T> linear = converted<T>(task.linear);
  for (T& value : linear) value *= T(penalty);
  if (!linear.empty()) problem.pixel_costs = {linear.data(), penalty};

  MapStore<T> store;
  for (Index until = paused ? kIterations / 2 : kIterations; until <= kIterations; until *= 2) {
    const Execution execution{threads, {}};
    const auto solver = has_subsets
                            ? make_subset_solver(problem, store, execution, {0.05, {0.1, 0.7}})
                        : task.method == Method::kChambollePock
                            ? make_chambolle_pock(problem, store, execution, 1.0)
                            : make_accelerated(problem, store, execution);
    solver->advance({until, 0, kHistoryInterval, kIterations}, {});
  }
  return store.arrays.at("image");
}

inline void check_solver(Random& random, int axes, unsigned seed, Verdicts& verdicts) {
  const Task task = random_task(random, axes, seed);
  Expected portable{solve(task, kernel_set("portable").twice, 1, false), {}};
  const double largest = *std::max_element(portable.values.begin(), portable.values.end());
  portable.scales.assign(portable.values.size(), std::abs(largest));

  // Solves are slow under the sanitizers, so each task goes to one kernel set.
  const auto& sets = available_kernel_sets();
  const KernelSet& set = *sets[random.whole(0, static_cast<Index>(sets.size()) - 1)];
  const auto check = [&](const auto& kernels, double tolerance) {
    const auto image = solve(task, kernels, 1, false);
    verdicts.expect(agrees(image, portable, tolerance), kernels,
                    "the image is that of the portable kernel in double");
    verdicts.expect(same_bits(image, solve(task, kernels, kManyThreads, true)), kernels,
                    "threads and a pause keep the image's bits");
  };
  // Step sizes come from norms that are estimated only roughly, and more so in single precision.
  check(set.single, 1e-2);
  check(set.twice, 1e-6);
}

}  // namespace dtvct::checks
