// Sizes that trade cache use against overhead. None changes a result beyond rounding.
#pragma once

#include <cstddef>

namespace dtvct {

using Index = std::ptrdiff_t;

// Elements that one pass handles at a time: a few spans fit the L1 cache together, and a sum over
// one span is short enough for single precision.
constexpr Index kSpan = 1024;

// A long sum is cut into at most this many shards, whatever the thread count.
constexpr Index kMaxShards = 256;

// Grid lines in one strip of the projector's table. Wider strips fall out of cache; narrower ones
// start more loops for each ray.
constexpr int kStripLines = 16;

// The most rays in a group, and slices in a bundle. With more, a bundle's strip leaves the cache.
constexpr int kMaxBundle = 8;

// Detector rows of one view that the 3D projector takes before it turns to the next view.
constexpr Index kBandRows = 4;

// Detector rows that a thread takes in turn in 3D, and between two looks for an interrupt.
constexpr Index kRunsAtOnce = 32;

// A running sum down an image moves into a double after this many terms.
constexpr Index kCarryInterval = 32;

// Tridiagonal systems solved together: rows or columns fill the vector lanes.
constexpr Index kRowsAtOnce = kMaxBundle;
constexpr Index kColumnsAtOnce = 64;

// Windows of a running median that are sorted side by side, within the cache.
constexpr Index kMedianPlaces = 128;

// The most values that the l1-ball projection sorts. Another pruning pass is cheaper than more.
constexpr int kSortCapacity = 512;

// Pixels plus ray crossings that pay for one more thread's share of the barriers.
constexpr Index kWorkPerThread = 30000;

// Pieces of work that a pass offers to each thread, so that all end at about the same time.
constexpr Index kPiecesPerThread = 4;

// Spins at a barrier before a thread gives its core to others.
constexpr int kSpinsBeforeYield = 400;

}  // namespace dtvct
