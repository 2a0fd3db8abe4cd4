"""Every constant that was tuned on data, each with the data that set it."""

# Preparation. A pair is the range over which a correction fades in, or out.

# Shares of the shadow's contrast, set on the eleven measured slices, the four measured discs, and
# simulated objects of 1.1 to 5 times the detector's width.
AIR_NEGLIGIBLE = (0.0005, 0.0015)
AIR_NEEDS_PROOF = (0.02, 0.04)  # A level this high is air only if it is no flank and no slab.
AIR_FALL = (0.018, 0.03)  # Outwards, over 1/32 of the detector.
AIR_MASS_CHANGE = 0.02  # Of the mass of a view: so much variation makes a fall count double.
AIR_SHADED = 0.05  # A side or a view this much above the others may lie behind the object.

# Line integrals, set on simulated scans of 2e4 photons with a closed shutter, with blades that pass
# 0.1 to 20%, and with metal pins behind which 3 to 300 scattered photons arrive.
NO_BEAM = 1.0  # The least by which a view without a beam is darker than the usual one.
BLADE_DARKNESS = 1.0  # The least by which a blade is darker than the lines beside it.
BLADE_PENUMBRA = 1 / 16  # Of the detector. The wall of a tube slopes over more.
STARVED_FLOOR = (3.0, 4.0)  # What the scatter reads.
STARVED_BELOW = (0.8, 1.8)  # So far below that, a ray regains its weight.
STARVED_NOISE = (0.025, 0.045)  # From one dark ray to the next.
STARVED_SPREAD = (0.11, 0.15)  # Between the dark rays' quartiles, over their median.
STARVED_SHARE = (0.3, 0.5)  # Of the rays through the object.

# The offsets of all pixels, set on the measured slices and discs, and on simulated boxes and
# textures with and without offsets.
RINGS_NEGLIGIBLE = (1e-4, 3e-4)  # Of the contrast.
RINGS_AGREEMENT = (2.7, 4.0)  # Standard errors, by which the thirds of the arc agree on signs.
RINGS_IN_AIR = (0.1, 0.3)  # Of their size over the whole detector.

# Bad rays and lone stripes. Simulated wires, tubes and the paper's phantoms must be left alone,
# and simulated faults found, on arcs of 20 to 180 degrees with 7 to 120 views.
OUTLYING = 4.0  # Times what the neighbours show.
SPOILT_VIEW_SHARE = 0.15  # Of a view's contrast: the least by which a spoilt view is off.
STUCK_LINE_SHARE = 0.1  # If this much of a steady line is stuck, so is its part in the air.
NOISY_SHARE = 1e-3  # Of the contrast: noise beyond this never repeats itself by chance.
ZINGER_NOISES = 6.0  # Deviations of the noise.
ZINGER_SHARE = 0.02  # Of the contrast.
ZINGER_ECHO = 0.3  # Of a spike: a part that casts it shows at least this in other views.
FLASHING_DEG = 10.0  # A crack does not stay on one pixel for so long.
STRIPE_ERRORS = 5.0  # Standard errors.
STRIPE_SHARE = 0.003  # Of the contrast.
STRIPE_ISOLATION = 6.0  # Times the roughness beside it.
PORE_SHARE = 0.1  # Of a ray's material: no small pore takes more.
STRIPE_ERRATIC = 3.0  # Times the scatter of its neighbours: no offset mends such a pixel.
RINGS_CLIP = 4.0  # Deviations of the common offsets: all that a true stripe can lose.

# Shadows, held by the measured discs and by simulated faint parts of 2 to 5 times the noise.
SHADOW_NOISES = 4.0  # Deviations of the noise.
SHADOW_HAZE = 0.005  # Of the top: the scatter that surrounds a measured shadow.
SHADOW_FIRM = 0.03  # Of the top: no flaw of the air is mistaken for this much.
DISC_EDGE_SHARE = 0.08  # Of the top: above the blurred foot of the edge.
DISC_EDGE_NOISES = 5.0  # Deviations of the noise.
DISC_RIM_SHARE = 0.01  # Of the shadow's width: the depth to which the rim is taken to be solid.
DISC_ROUND_WITHIN = 0.02  # Of the radius.
