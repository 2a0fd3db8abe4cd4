"""Every constant that was tuned on data, each with the data that set it."""

# The default solve; docs/methods.md has the formulas. Unless a line says otherwise, a constant was
# set on 80 simulated scans of ten kinds of object, on the eleven measured slices from 60 and 120
# degrees, and on the four measured discs. docs/measured.md says what was held out.
# Errors are shares of a typical line integral, and lengths are hundredths of the object's width.

# The pyramid, by the number of axes.
PIXELS_ACROSS = {2: (64, 128, 256), 3: (32, 64)}  # The object, on each level of the pilot.
ROUNDS = {2: (8, 9, 2), 3: (6, 5)}  # On each of them.
TRIAL_ROUNDS = {2: (6, 4), 3: (5, 2)}
FIRST_ITERATIONS, ROUND_ITERATIONS, LEVEL_ITERATIONS = 40, 8, 12
PARTING = 4.0  # Pixels. Views whose rays part by less within the grid are averaged,
FEWEST_VIEWS = {2: 20, 3: 12}  # but no further than to this.
COVERED = 0.3  # Of a coarse pixel: with so much in the support, it is.
MARGIN = 3.0  # Around the output. What lies beyond it stays on coarse pixels.

# The penalty.
DISTRUST = 1.0  # A typical ray weighs 1 / (1 + this) of one through air.
FIRST_ERROR, LEAST_ERROR = 4e-3, 1e-5
ERROR_BLUR = 2.0
PENALTY_PER_ERROR = 2e-3  # As a share of `Scales.penalty`.
FINAL_ERROR = 0.4  # Of the error's part in the pilot, since the proximal term does that work.
FINAL_SHARPNESS = 0.7  # Edges that cost nothing at all come out ragged.
# Edges so far from any view are cheaper by a ratio that falls with the error, within these limits.
UNSEEN_DEG, RATIO_TIMES_ERROR, UNSEEN_RATIO = 50.0, 0.012, (1.0, 2.5)
EDGE_BLUR = 1.0  # Across the rays. Along them it grows with the elongation,
MOST_ELONGATION = 4.0  # of which an arc of 29 degrees has this much.
EDGE_SLOPE = 0.05  # Of the image's level, per hundredth: it pays half of what a flat region does.
DOUBTFUL_ERROR = (0.018, 0.026)  # Set on the measured cylinder too, as is the next.
MOST_ERROR = 0.014  # A greater one is too broad for a penalty to keep out.
# Tripling a blur divides the energy of steps by about 3, and that of smooth objects by about 1.
SHARPNESS = (1.8, 2.4)
RESOLVED = (24.0, 44.0)  # Pixels across the object. Set on simulated blocks of 12 to 40 pixels.
# The primal step, as a share of a typical pixel, grows with the root of the penalty. A shorter one
# fills in unseen edges more slowly, and a longer one fits the data more slowly.
STEP_PER_ROOT, STEP_LIMITS = 16.0, (0.015, 0.15)
PROXIMAL_STEP = {2: 0.8, 3: 0.08}  # Times that, where nothing is left to fill in.
PROXIMAL_SHARE = {2: 0.03, 3: 0.02}  # Of a pixel's departure, which each step takes back.

# The paper's DTV, set on its two phantoms from 30 to 120 degrees, with 1e5 and 1e7 photons.
RATIO_PER_SNR, RATIO_LIMITS, DIRECTIONAL_DEG = 0.14, (10.0, 180.0), 25.0
ERROR_AS_NOISE = 2.0
DIRECTIONAL_STEP = 1.7  # Times the usual one, as its unseen edges are much slower to fill in.
ITERATIONS_PER_SNR, DIRECTIONAL_ITERATIONS = 0.5, (29, 400)  # Each times the elongation.
DIRECTIONAL_WORK = 1e7  # Iterations times pixels, beyond which a large grid gets the fewest.
DIRECTIONAL_ROUNDS = 4
KL_PENALTY = 2.5  # Faint rays pull harder under Kullback-Leibler. Set on small simulated blocks.

# Costs of a pixel's value, in units of the penalty on an edge spread over a hundredth.
ENTROPY, ENTROPY_BLUR, ENTROPY_FLOOR = 0.05, 0.12, 0.1
OUTSIDE_COST, OUTSIDE_RAMP = 4.0, 1.5
TWO_VALUES_COST = (0.025, 0.5)  # From the first round to the last.
EXCESS_COST = 4.0
EXCESS_SHARE = 0.03  # Of the object, which the data may push past the material's value.
KNEE_START, KNEE_STEP = 0.8, 0.04  # A quantile of the mass; and the most that a round moves it.
MATERIAL_PENALTY, MATERIAL_EDGE_SLOPE = 0.25, 3.0  # Times the usual ones.

# Beam hardening, as the share that a typical ray loses.
FIRST_LOSS = 0.12  # With one material. A laboratory tube's is found from here, but not from 0.
LOSS_GAIN, LOSS_STEP = 10.0, 0.02  # The image takes up most of an error, so steps must be long.
GREATEST_LOSS = 0.23  # On the longest ray, whose reading must still grow with its path.
SHORT_PATH = 0.3  # Of a typical ray. Shorter ones say more of the detector's blur.
ONE_MATERIAL = (0.25, 0.55)  # The share of the mass within a fifth of its median value.

# The test of assumptions. A gain is the logarithm of the factor by which the error of left-out
# views falls, and an assumption fades in over these gains.
LEFT_OUT = 0.08  # Of the views, at each end of the arc.
# Hundredths. The first blur takes out what is only the coarseness of the pixels. The paper's DTV is
# about the bulk along the rays, and leaves fine streaks, so it is judged under the second.
TRIAL_BLUR, BULK_BLUR = 1.17, 3.0
OUTLINE_GAIN, MATERIAL_GAIN, AIR_GAIN = (-0.05, 0.2), (0.0, 0.3), (-0.4, -0.2)
DIRECTIONAL_GAIN = (0.04, 0.16)
# The paper's DTV is for data that its model explains. It loses this gain, times the square of the
# e-folds by which it misses the left-out views more than coarse pixels do on the paper's phantoms.
UNCLEAN_LOSS, CLEAN_ERROR = 1.0, 0.006
# It gains this from each e-fold of roughness beyond the noise; set on Shepp and Logan's phantom.
UNBLURRED_GAIN, USUAL_ROUGHNESS = 4.6, 1.1
NARROW_GAIN, NARROW_DEG = 1.0, (30.0, 40.0)  # And from an arc whose ends say little.
MOST_LOSS = 1.1  # Coarse pixels lose what it gains from single ones, so no trial counts for more.
# Tangents that rule out an ellipse count as this gain for the outline and for one material in it,
# and as this loss for the paper's DTV, which favours boxes.
ROUND_GAIN = 0.85
ROUNDNESS = (0.015, 0.04, 0.06, 0.14), (1, 0, 0, -0.6)  # The share of it, by their ovalness.
MOST_ROUGHNESS = 0.04  # Of the radius: such tangents are not worth a trial.
CRISP, GREY = (0.10, 0.15), (0.32, 0.42)  # By `greyness`: two values are plain, or fail to hold.
DOUBTFUL_AIR = 0.02  # A lower level is not worth a trial.

# A prior image. Set on twelve simulated parts and the four measured discs, each with its own
# drawing and with that of another.
PLACING_PIXELS = {2: (16, 32, 64, 128, 256), 3: (16, 32, 64)}  # Across the object.
PLACING_BLURS = (1.0, 4.0)  # In a level's bins. The detail between them is fitted.
PLACING_STEPS, PLACING_REWEIGHTINGS = 8, 6  # The most on a level; and in each step.
PLACED_WITHIN = 0.03  # Of a level's pixel.
LIKENESS_PIXELS = 128
UNLIKE = (0.3, 0.5)  # The share of the detail that it misses on that level.
DRAWING_GAIN, LIKENESS_GAIN = (0.4, 0.6), 1.5  # A likeness counts as this gain.
DRAWING_PENALTY = 2.5  # Times the final one, as the drawing's edges are free.

# The estimate of an image's error, set on 80 simulated scans and on the eleven measured slices.
ERROR_CUTS = ((0.2, 0.0), (0.0, 0.2), (0.12, 0.12))  # Of the views, at the two ends of the arc.
ERROR_TURNS_DEG = (-25.0, 25.0, 90.0)
ERROR_BLUR_PIXELS = 1.0  # It takes out what is only the turning of coarse pixels.
ERROR_PER_DEPARTURE, MOST_OVER_CUTS = 1.43, 2.0
