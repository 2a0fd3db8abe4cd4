#include "solver/norms.hpp"

#include <Eigen/Eigenvalues>

namespace dtvct {
namespace {

constexpr Index kStepsPerCheck = 4;

// A start with much of each leading eigenvector in it: a constant for H, the checkerboard for the
// differences, and noise for whatever else.
double start_value(const Shape& shape, Index pixel, bool with_checkerboard) {
  const double pi = std::acos(-1.0);
  uint64_t bits = (static_cast<uint64_t>(pixel) + 1) * 0x9e3779b97f4a7c15u;
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9u;
  const double noise = static_cast<double>((bits ^ (bits >> 27)) >> 40) / (1 << 24) - 0.5;
  if (!with_checkerboard) return 1 + noise;
  double checkerboard = 2;
  for (auto extent = shape.rbegin(); extent != shape.rend(); pixel /= *extent++) {
    const Index index = pixel % *extent;
    const double phase = static_cast<double>(2 * index + 2) / static_cast<double>(2 * *extent + 1);
    checkerboard *= (index % 2 ? -1 : 1) * 4 * phase * (1 - phase / 2) / pi;
  }
  return 1 + noise + checkerboard;
}

// Eigen's iteration wants entries near 1, whatever the unit of length.
double top_of_tridiagonal(const Eigen::VectorXd& diagonal, const Eigen::VectorXd& beside,
                          Index size) {
  const double scale = diagonal.head(size).maxCoeff();
  if (!(scale > 0)) return 0;
  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver;
  solver.computeFromTridiagonal(diagonal.head(size) / scale, beside.head(size - 1) / scale,
                                Eigen::EigenvaluesOnly);
  return scale * solver.eigenvalues().maxCoeff();
}

template <class T>
class Lanczos {
 public:
  Lanczos(const NormalOperator<T>& normal, int threads)
      : normal_(normal),
        pixels_(normal.projector.pixels()),
        work_(normal.projector.workspace(threads)),
        previous_(pixels_),
        current_(pixels_),
        product_(pixels_),
        sinogram_(normal.projector.rays()),
        difference_(normal.variation ? pixels_ : 0) {}

  void start(Team& team) {
    const double squares = team.sum(pixels_, [&](Range span) {
      for (Index pixel = span.begin; pixel < span.end; ++pixel)
        product_[pixel] = static_cast<T>(
            start_value(normal_.projector.image_shape(), pixel, normal_.variation != nullptr));
      view(current_.data(), span).setZero();
      return sum_of_squares(view(product_.data(), span));
    });
    move_on(team, std::sqrt(squares));
  }

  // Returns the next diagonal entry and the one beside it.
  std::pair<double, double> step(Team& team, double last_beside) {
    multiply(team);
    const double diagonal = team.sum(pixels_, [&](Range span) {
      auto product = view(product_.data(), span);
      product -= static_cast<T>(last_beside) * view(previous_.data(), span);
      return sum(product * view(current_.data(), span));
    });
    const double beside = std::sqrt(team.sum(pixels_, [&](Range span) {
      auto product = view(product_.data(), span);
      product -= static_cast<T>(diagonal) * view(current_.data(), span);
      return sum_of_squares(product);
    }));
    move_on(team, beside);
    return {diagonal, beside};
  }

 private:
  void multiply(Team& team) {
    normal_.projector.forward(team, current_.data(), sinogram_.data(), work_);
    if (normal_.metric) normal_.metric(team, sinogram_.data());
    normal_.projector.adjoint(team, sinogram_.data(), product_.data(), work_);
    for (int axis = 0; normal_.variation && axis < normal_.variation->axes(); ++axis) {
      const Difference<T>& difference = normal_.variation->along(axis);
      const auto weight = static_cast<T>(normal_.weights[normal_.variation->block_of(axis)]);
      team.each_span(pixels_, [&](Range span) {
        difference.apply(current_.data(), span, 1, kZeros<T>, difference_.data() + span.begin);
      });
      team.each_span(pixels_, [&](Range span) {
        T* const out = product_.data() + span.begin;
        difference.apply_transpose(difference_.data(), span, weight, out, out);
      });
    }
  }

  void move_on(Team& team, double length) {
    team.each_span(pixels_, [&](Range span) {
      view(previous_.data(), span) = view(current_.data(), span);
      view(current_.data(), span) =
          view(product_.data(), span) * static_cast<T>(length > 0 ? 1 / length : 0);
    });
  }

  const NormalOperator<T>& normal_;
  Index pixels_;
  Workspace<T> work_;
  Buffer<T> previous_, current_, product_, sinogram_, difference_;
};

}  // namespace

template <class T>
double largest_eigenvalue(const NormalOperator<T>& normal, double tolerance,
                          const Execution& execution, Index most_steps) {
  const int threads = normal.projector.useful_threads(execution.threads);
  Lanczos<T> lanczos(normal, threads);
  Eigen::VectorXd diagonal(most_steps), beside(most_steps);
  double estimate = 0;
  for (Index steps = 0; steps < most_steps;) {
    // The small eigenproblem grows with the steps, so later checks lie further apart.
    const Index first = steps, end = std::min(first + kStepsPerCheck + first / 8, most_steps);
    bool interrupted = false, exhausted = false;
    Team::run(threads, execution.poll, [&](Team& team) {
      if (first == 0) lanczos.start(team);
      double last_beside = first > 0 ? beside[first - 1] : 0;
      for (Index step = first; step < end; ++step) {
        const auto [entry, entry_beside] = lanczos.step(team, last_beside);
        last_beside = entry_beside;
        // A tiny problem runs out of directions, and the estimate is then exact.
        const bool at_end = !(entry_beside > kFullAccuracy<T> * entry);
        if (team.leads()) {
          diagonal[step] = entry;
          beside[step] = entry_beside;
          steps = step + 1;
          exhausted = at_end;
          interrupted = team.interrupted();
        }
        if (at_end || team.interrupted()) break;
      }
    });
    if (interrupted) throw Interrupted{};
    const double last = estimate;
    estimate = top_of_tridiagonal(diagonal, beside, steps);
    if (exhausted || estimate - last <= tolerance * estimate) break;
  }
  return estimate;
}

template double largest_eigenvalue(const NormalOperator<float>&, double, const Execution&, Index);
template double largest_eigenvalue(const NormalOperator<double>&, double, const Execution&, Index);

}  // namespace dtvct
