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
};

// Scratch memory for one projection at a time.
template <class T>
struct Workspace {
  Buffer<T> table;
  Buffer<T> rays;
  Buffer<T> column_sums;
  Buffer<double> exit_sums;
};

template <class T>
class Projector {
 public:
  Projector(const Geometry& geometry, const Kernels<T>& kernels)
      : image_shape_(geometry.image), sinogram_shape_(geometry.sinogram), kernels_(kernels) {}
  virtual ~Projector() = default;

  // Both end in a barrier. If the team is interrupted, the output is undefined.
  virtual void forward(Team& team, const T* image, T* sinogram, Workspace<T>& work) const = 0;
  virtual void adjoint(Team& team, const T* sinogram, T* image, Workspace<T>& work) const = 0;

  virtual Workspace<T> workspace() const = 0;

  const Shape& image_shape() const { return image_shape_; }
  const Shape& sinogram_shape() const { return sinogram_shape_; }
  Index pixels() const { return size_of(image_shape_); }
  Index rays() const { return size_of(sinogram_shape_); }
  const Kernels<T>& kernels() const { return kernels_; }

  // No more threads than the problem can keep busy.
  int useful_threads(int threads) const {
    const Index useful = (pixels() + crossings()) / kWorkPerThread;
    return static_cast<int>(std::clamp<Index>(useful, 1, std::max(threads, 1)));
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
  virtual Index crossings() const = 0;

  Shape image_shape_, sinogram_shape_;
  const Kernels<T>& kernels_;
  mutable std::mutex mutex_;
  mutable std::map<std::string, double> figures_;
};

template <class T>
std::shared_ptr<Projector<T>> make_planar_projector(const Geometry& geometry,
                                                    const Kernels<T>& kernels);

}  // namespace dtvct
