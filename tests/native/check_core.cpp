// check_core [ROUNDS [FIRST_SEED]]: checks the core on random scenes, and exits with 1 on a fault.
#include <cstdlib>

#include "projector_checks.hpp"
#include "solver_checks.hpp"

int main(int count, char** arguments) {
  using namespace dtvct::checks;
  constexpr unsigned kScenesPerRound = 100;
  const auto argument = [&](int index, unsigned fallback) {
    return index < count ? static_cast<unsigned>(std::atoi(arguments[index])) : fallback;
  };
  const unsigned rounds = argument(1, 1), first_seed = argument(2, 0);

  dtvct::Team::force_sizes(true);
  Verdicts verdicts;
  const auto each_scene = [&](const char* subject, unsigned scenes, auto check) {
    for (unsigned seed = first_seed; seed < first_seed + rounds * scenes; ++seed) {
      Random random(seed);
      verdicts.begin(subject, seed);
      check(random, random.one_in(2) ? 2 : 3, seed);
    }
  };
  each_scene("projector", kScenesPerRound,
             [&](Random& random, int axes, unsigned) { check_projector(random, axes, verdicts); });
  each_scene("layered projector", kScenesPerRound / 2,
             [&](Random& random, int, unsigned) { check_layered_projector(random, verdicts); });
  each_scene("upright projector", kScenesPerRound / 2,
             [&](Random& random, int, unsigned) { check_upright_projector(random, verdicts); });
  each_scene("backprojection", kScenesPerRound / 2, [&](Random& random, int axes, unsigned) {
    check_backprojection(random, axes, verdicts);
  });
  each_scene("solver", kTaskKinds, [&](Random& random, int axes, unsigned seed) {
    check_solver(random, axes, seed, verdicts);
  });

  std::printf("%d of %d checks failed; kernels:", verdicts.failed, verdicts.checked);
  for (const dtvct::KernelSet* set : dtvct::available_kernel_sets())
    std::printf(" %s", set->single.name);
  std::printf("\n");
  return verdicts.failed > 0 || verdicts.checked == 0;
}
