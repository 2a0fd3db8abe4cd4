// The system matrix H of the paper, applied without being stored.
#pragma once

#include <map>
#include <mutex>
#include <string>

#include "simd/kernels.hpp"
#include "support/buffer.hpp"
#include "support/team.hpp"

namespace dtvct {

// A scan in array coordinates: axes in the image's order, and pixel [i, j] covering
// [i, i+1) x [j, j+1).
struct Geometry {
  enum Vector { kSource, kDetectorCentre, kBinStep, kRowStep };

  std::vector<double> poses;  // [view][Vector][axis]; 2D has no row step.
  bool parallel = false;      // Then kSource is the direction of the rays.
  Shape sinogram;             // [view, bin] or [view, row, bin]
  Shape image;
  std::vector<double> spacing;  // The length of a pixel along each axis.

  int axes() const { return static_cast<int>(image.size()); }
  double pose(Index view, Vector vector, int axis) const {
    return poses[static_cast<size_t>((view * (axes() + 1) + vector) * axes() + axis)];
  }

  Geometry of_views(const std::vector<Index>& views) const {
    Geometry part{{}, parallel, sinogram, image, spacing};
    part.sinogram[0] = static_cast<Index>(views.size());
    const Index numbers = (axes() + 1) * axes();
    for (const Index view : views)
      std::copy_n(poses.begin() + view * numbers, numbers, std::back_inserter(part.poses));
    return part;
  }

  // How well the views see edges across `axis`: the mean squared sine of their angle to it.
  double visibility(int axis) const {
    double total = 0;
    for (Index view = 0; view < sinogram[0]; ++view) {
      const auto ray = [&](int along) {
        const double source = pose(view, kSource, along),
                     middle = static_cast<double>(image[along]) / 2;
        return (parallel ? source : middle - source) * spacing[along];
      };
      double squares = 0;
      for (int along = 0; along < axes(); ++along) squares += ray(along) * ray(along);
      if (squares > 0) total += 1 - ray(axis) * ray(axis) / squares;
    }
    return total / static_cast<double>(sinogram[0]);
  }
};

// Scratch memory for one projection at a time, by a team of up to a given size.
template <class T>
struct Workspace {
  Buffer<T> table;
  Buffer<T> rays;
  Buffer<T> column_sums;
  Buffer<double> exit_sums;
  // Only for a SubsetProjector, whose subsets leave them alone.
  Buffer<T> subset_rays = {}, subset_image = {};
};

// Slices that are projected together, one in each vector lane. Idle lanes repeat the last one.
template <class T>
struct Bundle {
  std::array<T*, kMaxBundle> images{}, sinograms{};
  int size = 0;

  void add(T* image, T* sinogram) {
    std::fill(images.begin() + size, images.end(), image);
    std::fill(sinograms.begin() + size++, sinograms.end(), sinogram);
  }
};

template <class T>
class Projector {
 public:
  Projector(const Geometry& geometry, const Kernels<T>& kernels)
      : image_shape_(geometry.image), sinogram_shape_(geometry.sinogram), kernels_(kernels) {
    for (int axis = 0; axis < geometry.axes(); ++axis)
      visibility_[axis] = geometry.visibility(axis);
  }
  virtual ~Projector() = default;

  // Both end in a barrier. If the team is interrupted, the output is undefined.
  virtual void forward(Team& team, const T* image, T* sinogram, Workspace<T>& work) const = 0;
  virtual void adjoint(Team& team, const T* sinogram, T* image, Workspace<T>& work) const = 0;

  virtual Workspace<T> workspace(int threads) const = 0;

  // For a team of one: up to `bundle_size()` slices, to the bits that each would get alone. Only a
  // projector whose bundles exceed one slice has these.
  virtual int bundle_size() const { return 1; }
  virtual void forward_bundle(Team&, const Bundle<T>&, Workspace<T>&) const {}
  virtual void adjoint_bundle(Team&, const Bundle<T>&, Workspace<T>&) const {}
  virtual Workspace<T> bundle_workspace() const { return {}; }

  const Shape& image_shape() const { return image_shape_; }
  const Shape& sinogram_shape() const { return sinogram_shape_; }
  Index pixels() const { return size_of(image_shape_); }
  Index rays() const { return size_of(sinogram_shape_); }
  double visibility(int axis) const { return visibility_[axis]; }
  const Kernels<T>& kernels() const { return kernels_; }

  // A measure of the work in one projection.
  virtual Index crossings() const = 0;

  // For a volume: into how many pieces a team cuts the main pass, forward and in the adjoint.
  virtual std::array<Index, 2> pieces(int /*threads*/) const { return {}; }

  // No more threads than the problem can keep busy.
  int useful_threads(int threads) const {
    // A volume's crossings are several times as dear as `crossings` counts them.
    return threads_for((pixels() + crossings()) * (image_shape_.size() == 3 ? 4 : 1), threads);
  }

  // A figure that depends on this operator alone, computed on first use.
  template <class Compute>
  double remembered(const std::string& name, Compute compute) const {
    {
      const std::lock_guard lock(mutex_);
      if (const auto known = figures_.find(name); known != figures_.end()) return known->second;
    }
    // Unlocked, so that a fork or an interrupt never finds the lock held for long.
    const double figure = compute();
    const std::lock_guard lock(mutex_);
    return figures_[name] = figure;
  }

 private:
  Shape image_shape_, sinogram_shape_;
  const Kernels<T>& kernels_;
  std::array<double, kMaxAxes> visibility_{};
  mutable std::mutex mutex_;
  mutable std::map<std::string, double> figures_;
};

template <class T>
std::shared_ptr<Projector<T>> make_planar_projector(const Geometry& geometry,
                                                    const Kernels<T>& kernels);
template <class T>
std::shared_ptr<Projector<T>> make_spatial_projector(const Geometry& geometry,
                                                     const Kernels<T>& kernels);
// Null unless the detector is parallel to the volume's layers, with rows and bins along its axes.
template <class T>
std::shared_ptr<Projector<T>> make_layered_projector(const Geometry& geometry,
                                                     const Kernels<T>& kernels);
// Null unless the detector's columns run along axis 0, and its rows within the layers.
template <class T>
std::shared_ptr<Projector<T>> make_upright_projector(const Geometry& geometry,
                                                     const Kernels<T>& kernels);

template <class T>
std::shared_ptr<Projector<T>> make_projector(const Geometry& geometry, const Kernels<T>& kernels) {
  if (geometry.axes() == 2) return make_planar_projector(geometry, kernels);
  if (auto layered = make_layered_projector(geometry, kernels)) return layered;
  if (auto upright = make_upright_projector(geometry, kernels)) return upright;
  return make_spatial_projector(geometry, kernels);
}

}  // namespace dtvct
