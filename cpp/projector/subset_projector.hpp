// H, held as one projector for each subset of the views, so that a solver can take them in turn.
#pragma once

#include <exception>
#include <string_view>

#include "projector/projector.hpp"

namespace dtvct {

template <class T>
class SubsetProjector final : public Projector<T> {
 public:
  struct Subset {
    std::vector<Index> views;
    std::shared_ptr<Projector<T>> projector;
  };

  // Every view must be in exactly one of the lists.
  SubsetProjector(const Geometry& geometry, const std::vector<std::vector<Index>>& view_lists,
                  const Kernels<T>& kernels, int threads = 1)
      : Projector<T>(geometry, kernels),
        view_size_(stride_of(geometry.sinogram, 0)),
        subsets_(view_lists.size()) {
    std::vector<std::exception_ptr> errors(subsets_.size());
    Team::run(threads_for(4 * this->rays(), threads), {}, [&](Team& team) {
      team.each_item(static_cast<Index>(subsets_.size()), [&](Index turn) {
        try {
          const auto& views = view_lists[turn];
          subsets_[turn] = {views, make_projector(geometry.of_views(views), kernels)};
        } catch (...) {
          errors[turn] = std::current_exception();
        }
      });
    });
    for (const auto& error : errors)
      if (error) std::rethrow_exception(error);

    std::vector<double> numbers = geometry.poses;
    numbers.insert(numbers.end(), geometry.spacing.begin(), geometry.spacing.end());
    const std::string_view bytes(reinterpret_cast<const char*>(numbers.data()),
                                 numbers.size() * sizeof(double));
    fingerprint_ = 1 + static_cast<double>(std::hash<std::string_view>{}(bytes));
  }

  const std::vector<Subset>& subsets() const { return subsets_; }
  // Not 0, and different for other poses.
  double fingerprint() const { return fingerprint_; }

  // Where a subset's ray lies in the whole sinogram. Rays of one view stay together.
  Index ray_of(const Subset& subset, Index ray) const {
    return subset.views[ray / view_size_] * view_size_ + ray % view_size_;
  }

  void forward(Team& team, const T* image, T* sinogram, Workspace<T>& work) const override {
    for (const Subset& subset : subsets_) {
      subset.projector->forward(team, image, work.subset_rays.data(), work);
      each_view(
          team, subset,
          [&](Range own, T* whole) {
            std::copy_n(&work.subset_rays[own.begin], own.size(), whole);
          },
          sinogram);
    }
  }

  void adjoint(Team& team, const T* sinogram, T* image, Workspace<T>& work) const override {
    for (const Subset& subset : subsets_) {
      each_view(
          team, subset,
          [&](Range own, const T* whole) {
            std::copy_n(whole, own.size(), &work.subset_rays[own.begin]);
          },
          sinogram);
      const bool is_first = &subset == &subsets_.front();
      T* const part = is_first ? image : work.subset_image.data();
      subset.projector->adjoint(team, work.subset_rays.data(), part, work);
      if (!is_first)
        team.each_span(this->pixels(), [&](Range span) { view(image, span) += view(part, span); });
    }
  }

  Workspace<T> workspace(int threads) const override {
    Workspace<T> work = for_all([&](const Projector<T>& one) { return one.workspace(threads); });
    work.subset_image = Buffer<T>(this->pixels());
    return work;
  }

  // For the bundles of its subsets; it projects none itself.
  Workspace<T> bundle_workspace() const override {
    return for_all([](const Projector<T>& one) { return one.bundle_workspace(); });
  }

  // Threads meet after each subset, so that is the work which they share.
  Index crossings() const override { return subsets_.front().projector->crossings(); }

  std::array<Index, 2> pieces(int threads) const override {
    return subsets_.front().projector->pieces(threads);
  }

 private:
  // A workspace as large as `of` each subset's projector.
  template <class Of>
  Workspace<T> for_all(Of of) const {
    Workspace<T> largest;
    const auto keep_larger = [](auto& kept, auto other) {
      if (other.size() > kept.size()) kept = std::move(other);
    };
    for (const Subset& subset : subsets_) {
      Workspace<T> own = of(*subset.projector);
      keep_larger(largest.table, std::move(own.table));
      keep_larger(largest.rays, std::move(own.rays));
      keep_larger(largest.column_sums, std::move(own.column_sums));
      keep_larger(largest.exit_sums, std::move(own.exit_sums));
      keep_larger(largest.subset_rays, Buffer<T>(subset.projector->rays()));
    }
    return largest;
  }

  // Calls pass(a view's rays within the subset, its start in `sinogram`). Ends in a barrier.
  template <class Pass, class Value>
  void each_view(Team& team, const Subset& subset, Pass pass, Value* sinogram) const {
    team.each_block(subset.projector->rays(), view_size_,
                    [&](Range own) { pass(own, sinogram + ray_of(subset, own.begin)); });
    team.barrier();
  }

  Index view_size_;
  std::vector<Subset> subsets_;
  double fingerprint_;
};

}  // namespace dtvct
