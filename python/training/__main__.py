"""Trains the pilot's network on the states that the pilot itself reaches with it."""

import argparse
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from .muon import Muon
from .network import UNet
from .objects import load_textures, random_object
from .outlines import Dice
from .scans import GRIDS, Case, Scanner

# With few scans under way, the network recalls each object from its last round.
CASES_UNDER_WAY, SCANNERS_PER_LEVEL, FIRST_OBJECTS = 1500, 70, 500
# Coarse grids teach the most for their cost, so the first steps take no others.
COARSE_STEPS, SHARES_OF_LEVELS = 3000, (0.04, 0.36, 0.45, 0.15)
PIXELS_IN_A_STEP = 32 * 64**2
WARMING_STEPS, COOLING_SHARE = 100, 0.55
MUON_RATE, ADAM_RATE = 6e-3, 1.5e-3
SAVING_STEPS = 250
WEIGHTS = Path(__file__).parents[1] / "dtvct/_choose/weights.npz"


class Lessons:
    """An endless supply of scans, each of which moves on by a round when it has been used."""

    def __init__(self, slices: Path, seed: int, step: int) -> None:
        self.dice, self.textures, self.step = Dice(seed, step), load_textures(slices), step
        self.objects: list[tuple[np.ndarray, bool]] = []
        for _ in range(FIRST_OBJECTS):
            self._add_object()
        self.scanners = [
            [Scanner.random(self.dice, level) for _ in range(SCANNERS_PER_LEVEL)]
            for level in range(len(GRIDS))
        ]
        self.cases = [self._new_case() for _ in range(CASES_UNDER_WAY)]

    def take(self) -> list[list[Case]]:
        """Those of one step, by their grids."""
        self.step += 1
        self._add_object()
        batches, pixels = defaultdict(list), 0
        while pixels < PIXELS_IN_A_STEP * (0.6 if self.step < COARSE_STEPS else 1):
            case = self.cases.pop(self.dice.index(len(self.cases)))
            batches[size := case.pilot.fit.grid.size].append(case)
            pixels += size
        return list(batches.values())

    def move_on(self, case: Case, guess: np.ndarray) -> None:
        del case.rounds[0]
        if case.rounds:
            case.pilot.follow(np.maximum(guess, 0), case.rounds[0][0])
        self.cases.append(case if case.rounds else self._new_case())

    def _add_object(self) -> None:
        image, one_material = random_object(self.dice, self.textures)
        self.objects.append((np.rint(255 * np.sqrt(image)).astype(np.uint8), one_material))

    def _new_case(self) -> Case:
        dice = self.dice
        level = dice.rng.choice(len(GRIDS), p=SHARES_OF_LEVELS) if self.step >= COARSE_STEPS else 1
        # Newer objects have been seen less often.
        roots, one_material = self.objects[int(len(self.objects) * dice.between(0, 1) ** 0.4)]
        scanner = self.scanners[level][dice.index(SCANNERS_PER_LEVEL)]
        return Case.of(dice, np.square(roots / np.float32(255)), one_material, scanner)


def learn_from(network: UNet, batch: list[Case]) -> tuple[np.ndarray, Tensor]:
    """Adds to the gradients. Gives the guesses and their nRMSE."""
    planes, numbers, units = (
        torch.tensor(np.array(part), dtype=torch.float32)
        for part in zip(*(case.pilot.describe() for case in batch), strict=True)
    )
    truth = torch.tensor(np.array([case.rounds[0][1] for case in batch])) / units
    guess, spread = network(planes.contiguous(memory_format=torch.channels_last), numbers)
    # What lies outside the detector's field matters only as far as it shades the inside.
    places = torch.linspace(-1, 1, side := truth.shape[-1])
    fields = torch.tensor([case.field for case in batch])[:, None, None]
    counts = torch.where((fields > 1) | (places.hypot(places[:, None]) < fields), 1, 0.25)
    size = (counts * truth).square().mean((1, 2), keepdim=True).sqrt() + 1e-3
    error = counts * (guess - truth) / size
    nrmse = error.square().mean((1, 2)).sqrt()
    # Under l1, and more so under that of the steps along the rays, a blurred edge is no safe bet.
    l1 = 1.3 * error.abs().mean((1, 2)) + 0.8 * error.diff(dim=1).abs().mean((1, 2))
    loss = torch.log(nrmse + l1 + 0.04)  # The logarithm lets easy objects count like hard ones.
    # This is least where the spread is the root mean square of the error.
    spread = counts * spread / size + 3e-3
    loss = loss + 0.15 * (error.detach().square() / spread + spread).mean((1, 2)).log()
    (loss.sum() * (side / 64) ** 0.7).backward()
    return (guess.detach() * units).numpy(), nrmse.detach()


def train(slices: Path, checkpoint: Path, steps: int, seed: int) -> UNet:
    torch.manual_seed(seed)
    network, done = UNet(), 0
    network.to(memory_format=torch.channels_last)
    ends = network.enter.weight, network.leave.weight
    muon = Muon(p for p in network.parameters() if p.ndim == 4 and all(p is not x for x in ends))
    others = [p for p in network.parameters() if all(p is not x for x in muon.weights)]
    adam = torch.optim.Adam(others, betas=(0.9, 0.99))
    mean = torch.optim.swa_utils.AveragedModel(
        network, multi_avg_fn=torch.optim.swa_utils.get_ema_multi_avg_fn(0.995)
    )
    parts = {"network": network, "adam": adam, "mean": mean}
    if checkpoint.exists():
        saved = torch.load(checkpoint)
        muon.momenta, done = saved["muon"], saved["step"]
        for name, part in parts.items():
            part.load_state_dict(saved[name])
    lessons, errors = Lessons(slices, seed, done), defaultdict(list)
    for step in range(done + 1, steps + 1):
        network.zero_grad()
        for batch in lessons.take():
            for case, guess, nrmse in zip(batch, *learn_from(network, batch), strict=True):
                errors[len(guess), min(case.pilot.rounds, 3)].append(nrmse.log())
                lessons.move_on(case, guess)
        # Only the direction counts, since the steps hold different numbers of scans.
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1, error_if_nonfinite=True)
        rate = min(step / WARMING_STEPS, (1 - step / steps) / COOLING_SHARE, 1)
        adam.param_groups[0]["lr"] = ADAM_RATE * rate
        adam.step()
        muon.step(MUON_RATE * rate)
        mean.update_parameters(network)
        if step % SAVING_STEPS == 0 or step == steps:
            saved = {name: part.state_dict() for name, part in parts.items()}
            torch.save(saved | {"muon": muon.momenta, "step": step}, checkpoint.with_suffix(".new"))
            checkpoint.with_suffix(".new").replace(checkpoint)
            means = (f"{key}: {np.exp(np.mean(errors.pop(key))):.3f}" for key in sorted(errors))
            print(time.strftime("%X"), step, "nRMSE by (side, round)", *means, flush=True)
    network.load_state_dict(mean.module.state_dict())
    return network


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("slices", type=Path, help="a folder of .npz files with real `slices`")
    parser.add_argument("checkpoint", type=Path, help="a run goes on from this file, if it exists")
    parser.add_argument("--out", type=Path, default=WEIGHTS, help="by default, the package's")
    parser.add_argument("--steps", type=int, default=38_000)
    parser.add_argument("--seed", type=int, default=0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    asked = parser.parse_args()
    network = train(asked.slices, asked.checkpoint, asked.steps, asked.seed)
    arrays = {name: x.contiguous().half().numpy() for name, x in network.state_dict().items()}
    np.savez(asked.out, **arrays)


if __name__ == "__main__":
    main()
