"""The constants of the default solve that were set on data. docs/methods.md has the formulas.

Unless a line says otherwise they were set on simulated scans and on some of the measured slices;
docs/measured.md says which. Errors are shares of a typical line integral, and lengths are shares
of the object's width.
"""

# The pyramid, by the number of axes.
PARTING = 4.0  # Pixels. Views whose rays part by less within the grid are averaged,
FEWEST_VIEWS = {2: 20, 3: 12}  # but no further than to this.
COVERED = 0.3  # Of a coarse pixel: with so much in the support, it is.
# On each level between the pilot's last and the output's; by whether the prior is the paper's DTV.
LEVEL_ITERATIONS = {False: 4, True: 24}
MARGIN = 0.03  # Around the output. What lies beyond it stays on coarse pixels.

# The network was trained with the constants from here to the next blank line, and needs them.
FIRST_ITERATIONS, ROUND_ITERATIONS = 24, 4
FIRST_ERROR = 2e-3  # Of the model, until a residual tells.
PENALTY_PER_ERROR = 2e-3  # As a share of `Scales.penalty`.
UNSEEN_DEG, UNSEEN_RATIO = 50.0, 2.5  # Edges so far from any view are cheaper by this ratio.
# The primal step, as a share of a typical pixel, grows with the root of the penalty. A shorter one
# fills in unseen edges more slowly, and a longer one fits the data more slowly.
STEP_PER_ROOT, STEP_LIMITS = 16.0, (0.015, 0.15)
PROXIMAL_SHARE = 0.03  # Of a pixel's departure, which each step takes back.
HARDENING_ROUNDS = 7  # In so many, the hardening follows the guess.
DRIFTED_LOSS = 0.04  # On the longest ray. The errors of the guesses suggest so much by themselves.
FREE_SHARE = 0.8  # Of a guess, which the pilot's fits may hold free of any penalty.

# The levels of a pilot: for so many pixels across the object, so many rounds.
GUESSED_ROUNDS = {2: {40: 3, 64: 4, 112: 2, 170: 1}, 3: {44: 4, 66: 2}}
# Fewer than in training: a settled first fit makes the measured discs too shallow from 30 degrees.
FIRST_GUESSED_ITERATIONS = 12
REWEIGHTED_ROUNDS = {2: {50: 6, 100: 6, 200: 3}, 3: {44: 6, 66: 3}}  # With no guess.
REWEIGHTED_ITERATIONS = 10
# The iterations and the proximal share of the fit to a last guess. Coarse voxels lose thin walls.
SHARPENING = {2: (12, 0.12), 3: (4, 0.12)}

# The fits after the pilot's.
ERROR_BLUR = 0.02  # What a residual keeps under this blur is the model's error,
MOST_ERROR = 0.014  # up to this. More is too broad for a penalty to keep out.
CLEAN_STRENGTH = 1.4e-5  # Of `Scales.penalty`. Below it, the last penalty goes with the variance.
LAST_STEP = {2: 0.2, 3: 0.22}  # Times the usual primal step, as nothing is left to fill in.
LAST_PROXIMAL_SHARE = {2: 0.008, 3: 0.04}
EDGE_BLUR = 0.006  # Across the rays. Along them it grows with the elongation,
MOST_ELONGATION = 4.0  # of which an arc of 29 degrees has this much.
EDGE_SLOPE = 5.0  # Typical values per width: such an edge pays half of what a flat region does.
EDGE_DISCOUNT = 0.7  # In the last solve. Edges that cost nothing at all come out ragged.
DRAWING_PENALTY = 2.5  # Times the usual one, as a drawing's edges are free.
KL_PENALTY = 2.5  # Faint rays pull harder under Kullback-Leibler. Set on small simulated blocks.
FAINT_RAY, AIR_WEIGHT = 0.3, 0.03  # Under it, fainter rays weigh less in proportion, down to this.

# The paper's DTV, set on its two phantoms from 30 to 120 degrees, with 1e5 and 1e7 photons.
RATIO_PER_SNR, RATIO_LIMITS, DIRECTIONAL_DEG = 0.14, (10.0, 180.0), 25.0
DIRECTIONAL_STEP = 1.7  # Times the usual one, as its unseen edges are much slower to fill in.
ITERATIONS_PER_SNR, DIRECTIONAL_ITERATIONS = 0.5, (29, 400)  # Each times the elongation.
DIRECTIONAL_WORK = 1e7  # Iterations times pixels, beyond which a large grid gets the fewest.
DIRECTIONAL_ROUNDS = 4

# Its cross-validation, set on 335 simulated scans of phantoms and of real slices.
LEFT_OUT, LEFT_OUT_BLUR = 0.08, 3.0  # Of the views, at each end of the arc; and in bins.
LEAST_WEDGE_DEG = 10.0  # On each side. Wider arcs leave it nothing to fill in.
PIXEL_ERROR = 0.5  # Of a pilot's pixel over the width. The paper's phantoms leave up to 0.4.
SCREENING_PIXELS = 100  # Across a large object, in a first test.
TRIAL_WORK = 3e6  # Iterations times pixels. A win shows long before its depth is found.
TRIAL_ITERATIONS = 6  # Of each last solve.
TRIAL_ERROR = 1e-3  # Beyond the noise: what a trial leaves of data that fit the pixels exactly.
CLEAR_WIN = 1.3  # Over the usual prior, in the product of its broad and its fine error.

# Beam hardening.
TWO_VALUES_MISFIT = 0.05  # Of the data: an image of one material misses them by less.
HARDENING_PIXELS = {2: 50, 3: 25}  # Across the object, in the fits that test for it.
HARDENING_ITERATIONS = 24, 60
HARDENING_BLUR = 0.15  # Of their residuals. It leaves the error of whole views, not that of edges.
PROVEN_HARDENING = 0.4  # The share of the model's squared error that it must explain.
GREATEST_LOSS = 0.23  # On the longest ray, whose reading must still grow with its path.

# The placing of a prior image. Set on twelve simulated parts and the four measured discs, each
# with its own drawing and with that of another.
PLACING_PIXELS = {2: (16, 32, 64, 128, 256), 3: (16, 32, 64)}  # Across the object.
PLACING_BLURS = (1.0, 4.0)  # In a level's bins. The detail between them is fitted.
PLACING_STEPS, PLACING_REWEIGHTINGS = 8, 6  # The most on a level; and in each step.
PLACED_WITHIN = 0.03  # Of a level's pixel.
STRETCH_GAIN = 0.99  # A drawing is stretched if it then misses less by this factor.
LIKENESS_PIXELS = 128
UNLIKE = (0.37, 0.5)  # The share of the detail that it misses on that level.

# The error of an image over the spread that the network gives for it, set on measured slices.
ERROR_PER_SPREAD = 0.8
