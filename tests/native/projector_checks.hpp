// The projector, its adjoint and the backprojection, against their twins.
#pragma once

#include "projector/backproject.hpp"
#include "scenes.hpp"
#include "verdicts.hpp"

namespace dtvct::checks {

template <class T>
std::shared_ptr<Projector<T>> projector_for(const Geometry& geometry, const Kernels<T>& kernels) {
  return geometry.axes() == 2 ? make_planar_projector(geometry, kernels)
                              : make_spatial_projector(geometry, kernels);
}

// Any number of different slices in the lanes, each against its lone projection.
template <class T>
void check_bundle(const Projector<T>& projector, Random& random, Verdicts& verdicts) {
  const auto size = static_cast<size_t>(random.whole(1, projector.bundle_size()));
  std::vector<std::vector<T>> images(size), sinograms(size), forwards(size), adjoints(size);
  Bundle<T> to_sinograms, to_images;
  for (size_t slice = 0; slice < size; ++slice) {
    images[slice] = converted<T>(random.values<double>(projector.pixels(), -1, 1));
    sinograms[slice] = converted<T>(random.values<double>(projector.rays(), -1, 1));
    forwards[slice] = unwritten<T>(projector.rays());
    adjoints[slice] = unwritten<T>(projector.pixels());
    to_sinograms.add(images[slice].data(), forwards[slice].data());
    to_images.add(adjoints[slice].data(), sinograms[slice].data());
  }
  Workspace<T> work = projector.workspace(1), bundle_work = projector.bundle_workspace();
  Team::run(1, {}, [&](Team& team) {
    projector.forward_bundle(team, to_sinograms, bundle_work);
    projector.adjoint_bundle(team, to_images, bundle_work);
    auto forward = unwritten<T>(projector.rays()), adjoint = unwritten<T>(projector.pixels());
    for (size_t slice = 0; slice < size; ++slice) {
      projector.forward(team, images[slice].data(), forward.data(), work);
      projector.adjoint(team, sinograms[slice].data(), adjoint.data(), work);
      verdicts.expect(same_bits(forward, forwards[slice]) && same_bits(adjoint, adjoints[slice]),
                      projector.kernels(), "a bundle keeps each slice's bits");
    }
  });
}

template <class T>
void check_projector_with(const std::shared_ptr<Projector<T>>& projector,
                          const std::vector<double>& image, const std::vector<double>& sinogram,
                          const Expected& expected, Verdicts& verdicts) {
  const Kernels<T>& kernels = projector->kernels();
  const std::vector<T> f = converted<T>(image), g = converted<T>(sinogram);
  const auto project = [&](int threads) {
    std::vector<T> forward = unwritten<T>(projector->rays());
    std::vector<T> adjoint = unwritten<T>(projector->pixels());
    Workspace<T> work = projector->workspace(threads);
    Team::run(threads, {}, [&](Team& team) {
      projector->forward(team, f.data(), forward.data(), work);
      projector->adjoint(team, g.data(), adjoint.data(), work);
    });
    return std::pair{forward, adjoint};
  };
  const auto [forward, adjoint] = project(1);
  verdicts.expect(agrees(forward, expected, kTolerance<T>), kernels, "forward matches its twin");

  const auto dot = [](const std::vector<double>& one, const auto& other) {
    return std::inner_product(one.begin(), one.end(), other.begin(), 0.0);
  };
  verdicts.expect(std::abs(dot(image, adjoint) - dot(sinogram, expected.values)) <=
                      kTolerance<T> * dot(sinogram, expected.scales),
                  kernels, "<f, H^T g> = <H f, g>");

  // Larger teams cut the work in other ways.
  const auto [shared_forward, shared_adjoint] =
      project(f[0] > 0.6 ? 3 * kManyThreads : kManyThreads);
  verdicts.expect(same_bits(forward, shared_forward), kernels, "threads keep forward's bits");
  verdicts.expect(same_bits(adjoint, shared_adjoint), kernels, "threads keep the adjoint's bits");
}

inline void check_projector(Random& random, int axes, Verdicts& verdicts) {
  const Geometry geometry = random_geometry(random, axes, random.one_in(4) ? 1e4 : 2);
  const auto image = random.values<double>(size_of(geometry.image), -1, 1);
  const auto sinogram = random.values<double>(size_of(geometry.sinogram), 0, 1);
  const Expected expected = traced(geometry, image);
  for_all_kernels([&](auto, const auto& kernels) {
    check_projector_with(projector_for(geometry, kernels), image, sinogram, expected, verdicts);
    if (axes == 2 && random.one_in(2))
      check_bundle(*projector_for(geometry, kernels), random, verdicts);
  });
}

// A projector that serves only some geometries, of which this is one.
template <class Make>
void check_special_projector(const Geometry& geometry, Make make, Random& random,
                             Verdicts& verdicts) {
  const auto image = random.values<double>(size_of(geometry.image), -1, 1);
  const auto sinogram = random.values<double>(size_of(geometry.sinogram), 0, 1);
  const Expected expected = traced(geometry, image);
  for_all_kernels([&](auto, const auto& kernels) {
    const auto projector = make(geometry, kernels);
    verdicts.expect(projector != nullptr, kernels, "the geometry is recognised");
    if (projector) check_projector_with(projector, image, sinogram, expected, verdicts);
  });
}

inline void check_layered_projector(Random& random, Verdicts& verdicts) {
  const auto make = [](const auto&... given) { return make_layered_projector(given...); };
  check_special_projector(random_layered_geometry(random), make, random, verdicts);
}

inline void check_upright_projector(Random& random, Verdicts& verdicts) {
  const auto make = [](const auto&... given) { return make_upright_projector(given...); };
  check_special_projector(random_upright_geometry(random), make, random, verdicts);
}

// They spread the image over more than the detector, and put it behind the source now and then.
inline std::vector<double> random_matrices(Random& random, const Shape& sinogram_shape,
                                           const Shape& image_shape) {
  const size_t axes = image_shape.size();
  std::vector<double> matrices;
  for (Index view = 0; view < sinogram_shape[0]; ++view) {
    for (size_t output = 1; output <= axes; ++output) {
      const bool is_w = output == axes;
      const double reach = is_w ? 0.2 : static_cast<double>(sinogram_shape[output]);
      for (Index extent : image_shape)
        matrices.push_back(random.real(-reach, reach) / static_cast<double>(extent));
      const double far = random.one_in(12) ? 1e12 : 1;
      matrices.push_back(is_w ? (random.one_in(8) ? -1 : 1) : far * random.real(0, reach));
    }
  }
  return matrices;
}

inline void check_backprojection(Random& random, int axes, Verdicts& verdicts) {
  Shape image_shape = random_shape(random, axes, axes == 2 ? 20 : 6);
  // Parallel rays in 2D, and an upright detector in 3D, have loops of their own.
  const bool is_even = random.one_in(2);
  if (is_even) image_shape[axes == 2] += random.whole(24, 40);
  Shape sinogram_shape{random.whole(1, 3), random.whole(2, 12)};
  if (axes == 3) sinogram_shape.insert(sinogram_shape.begin() + 1, random.whole(1, 5));
  if (is_even) sinogram_shape[1] += random.whole(0, 90);
  const auto filtered = random.values<double>(size_of(sinogram_shape), -1, 1);
  auto matrices = random_matrices(random, sinogram_shape, image_shape);
  for (size_t at = 0; is_even && at < matrices.size(); at += axes * (axes + 1)) {
    double* const matrix = &matrices[at];
    if (axes == 3) matrix[4] = matrix[8] = 0;
    if (axes == 2) matrix[3] = matrix[4] = 0, matrix[5] = 1;
    matrix[axes == 2] *= 1.5;
  }
  const Expected expected = smeared(filtered, sinogram_shape, matrices, image_shape);

  for_all_kernels([&](auto zero, const auto& kernels) {
    using T = decltype(zero);
    const std::vector<T> values = converted<T>(filtered);
    const auto smear = [&](int threads) {
      std::vector<T> image(size_of(image_shape));
      backproject(kernels, values.data(), sinogram_shape, matrices.data(), image.data(),
                  image_shape, threads, {});
      return image;
    };
    const std::vector<T> image = smear(1);
    verdicts.expect(agrees(image, expected, kTolerance<T>), kernels, "it matches its twin");
    verdicts.expect(same_bits(image, smear(kManyThreads)), kernels, "threads keep its bits");
  });
}

}  // namespace dtvct::checks
