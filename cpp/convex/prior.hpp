// What is believed about the image: a variation, with a bound or a penalty on each of its blocks.
// Either way the dual step cuts p' off at a threshold. A penalty is its own threshold; that of a
// bound has to be searched for.
#pragma once

#include <memory>

#include "convex/l1_ball.hpp"
#include "convex/variation.hpp"
#include "support/store.hpp"

namespace dtvct {

template <class T>
class Prior {
 public:
  explicit Prior(std::shared_ptr<const Variation<T>> variation)
      : variation_(std::move(variation)) {}
  virtual ~Prior() = default;

  const Variation<T>& variation() const { return *variation_; }

  // The dual variable, or with a suffix some companion of it: p0, p1 or p_anchor0, p_anchor1.
  PerBlock<T*> duals(Store<T>& store, const std::string& suffix = "") const {
    PerBlock<T*> arrays{};
    for (int axis = 0; axis < variation_->axes(); ++axis)
      arrays[axis] = store.array("p" + suffix + std::to_string(axis), variation_->shape());
    return arrays;
  }

  // Adds the sum of gain * D^T dual to one span, at which `out` starts.
  void add_transposes(const PerBlock<T*>& dual, const PerBlock<double>& gain, Range span,
                      T* out) const {
    const Variation<T>& D = variation();
    for (int axis = 0; axis < D.axes(); ++axis)
      D.apply_transpose(axis, dual[axis], span, static_cast<T>(gain[D.block_of(axis)]), out, out);
  }

  // The first half of a dual step, which the whole team takes. `thresholds` come in as hints.
  virtual void find_thresholds(Team& team, const Trial<T>& trial, L1Balls<T>& balls,
                               PerBlock<Threshold>& thresholds) const = 0;

  // The second half under bounds, over one span. Calls `use(axis, values)` with the new dual
  // variable.
  template <class Use>
  void step(const Trial<T>& trial, const PerBlock<Threshold>& thresholds, Range span,
            Use use) const {
    const Variation<T>& D = variation();
    alignas(64) T scratch[kBlockScratch];
    for (int block = 0, axis = 0; block < D.blocks(); ++block) {
      D.cut_off(trial, block, static_cast<T>(thresholds[block].value), span, scratch);
      for (T* next = scratch; axis < D.axes() && D.block_of(axis) == block; next += kSpan)
        use(axis++, next);
    }
  }

  // Whether it only restricts the image. Then any multiple of a dual variable is one too.
  virtual bool is_constraint() const = 0;
  // The size that the dual variable will reach; 0 if that is not known beforehand.
  virtual double dual_size() const = 0;
  // What a block with this variation adds to the objective.
  virtual double value(int block, double variation) const = 0;
  // What a block adds to the dual objective, if its operator is multiplied by `scale` and the
  // largest magnitude of its dual variable is `threshold`.
  virtual double conjugate(int block, double scale, double threshold) const = 0;
  // The share by which this variation exceeds what is allowed; 0 or less if it does not.
  virtual double excess(int block, double variation) const = 0;
  // The history's D_TV.
  virtual double reported(int block, double variation) const = 0;

 private:
  std::shared_ptr<const Variation<T>> variation_;
};

// Each block's variation is at most its bound.
template <class T>
class Bounds final : public Prior<T> {
 public:
  Bounds(std::shared_ptr<const Variation<T>> variation, const PerBlock<double>& bounds)
      : Prior<T>(std::move(variation)), bounds_(bounds) {}

  // The step is p' less its projection onto an l1 ball of radius gain * bound. That projection
  // shrinks every magnitude by one threshold, so what is left is p' cut off there.
  void find_thresholds(Team& team, const Trial<T>& trial, L1Balls<T>& balls,
                       PerBlock<Threshold>& thresholds) const override {
    const Variation<T>& D = this->variation();
    typename L1Balls<T>::Searches searches;
    for (int block = 0; block < D.blocks(); ++block)
      searches[block] = {trial.gain[block] * bounds_[block], thresholds[block]};
    balls.search(team, size_of(D.shape()), searches, [&](int block, Range span, T* scratch) {
      return D.magnitudes(trial, block, span, scratch);
    });
    for (int block = 0; block < D.blocks(); ++block) thresholds[block] = searches[block].result();
  }

  bool is_constraint() const override { return true; }
  double dual_size() const override { return 0; }
  double value(int, double) const override { return 0; }
  // A bound of 0 has an infinite threshold.
  double conjugate(int block, double scale, double threshold) const override {
    return bounds_[block] > 0 ? scale * bounds_[block] * threshold : 0;
  }
  double excess(int block, double variation) const override {
    return bounds_[block] > 0 ? variation / bounds_[block] - 1 : 0;
  }
  double reported(int block, double variation) const override {
    return bounds_[block] > 0 ? std::abs(variation - bounds_[block]) / bounds_[block] : variation;
  }

 private:
  PerBlock<double> bounds_;
};

// Each block's variation, times its penalty, is added to the objective.
template <class T>
class Penalties final : public Prior<T> {
 public:
  Penalties(std::shared_ptr<const Variation<T>> variation, const PerBlock<double>& penalties)
      : Prior<T>(std::move(variation)), penalties_(penalties) {}

  void find_thresholds(Team&, const Trial<T>&, L1Balls<T>&,
                       PerBlock<Threshold>& thresholds) const override {
    for (int block = 0; block < this->variation().blocks(); ++block)
      thresholds[block] = {penalties_[block]};
  }

  bool is_constraint() const override { return false; }
  double dual_size() const override {
    return *std::max_element(penalties_.begin(), penalties_.end());
  }
  double value(int block, double variation) const override { return penalties_[block] * variation; }
  double conjugate(int, double, double) const override { return 0; }
  double excess(int, double) const override { return 0; }
  // There is no bound to compare with.
  double reported(int, double variation) const override { return variation; }

 private:
  PerBlock<double> penalties_;
};

}  // namespace dtvct
