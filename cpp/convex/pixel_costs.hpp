// The sum over the pixels of linear * f + proximal_weight * f^2 / 2. Together these make a proximal
// term, which draws the image towards another where the data leave it open.
#pragma once

namespace dtvct {

template <class T>
struct PixelCosts {
  const T* linear = nullptr;  // By pixel; null is 0.
  double proximal_weight = 0;
};

}  // namespace dtvct
