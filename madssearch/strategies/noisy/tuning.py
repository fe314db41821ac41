"""The constants of a noisy run. σ is a draw's standard deviation; distances are in radii of the region."""

# Without any limit from the user, a run takes this many (n + 1) evaluations: noise never lets it converge.
DEFAULT_BUDGET = 200

# The models.
# Points beyond this distance have no weight to speak of, unless there are few others: this many (n + 1).
FURTHEST, FEWEST_ROWS = 20.0, 4
# A fit costs time in proportion to its rows.
MOST_ROWS = 4000
# A draw so many standard deviations from the models shows that they are wrong there.
SURPRISE = 5.0
# Slopes and curvatures are taken over this distance.
DIFFERENCE = 0.7
# With more variables than this, the region follows no slant.
MOST_COUPLED = 25
# A step is held to the centre by a curvature of this many standard errors of f's slope.
PROXIMAL = 1.0
# That one doubles whenever a step this long turns back on the last one, as in Kesten's rule, and then fades.
LONG_STEP, PROXIMAL_DECAY = 0.2, 0.7
# The cosine that counts as turning back. Steps that are only noise have one near 0.
TURN_BACK = -0.5

# Cuts come from the nearest bad points within this distance. Each needs a share of them.
CUT_REACH, MOST_BAD, CUT_SHARE = 2.5, 20, 0.25
# Samples go this far beyond a cut, so that one that lies too near can move.
CUT_TEST = 0.05

# The region.
# It is sized so that the Lagrangian rises by this many σ at its surface. Less loses the slopes in noise, and
# more brings in bias. So the rise doubles while the models' remainder is below a share of the noise, and
# halves while it exceeds the noise, between these two.
RISE, LEAST_RISE, MOST_RISE, SMOOTH = 6.0, 2.0, 24.0, 0.3
# Across an active limit it spans this many σ, which gives the slope there to a few percent.
ACROSS = 15.0
# Curvatures are noisy too, so no axis changes by more than this factor in a round.
MOST_CHANGE = 1.5
# The factor after a step that went wrong.
SHRINK = 0.6
# And that of the flattest axis while the models' remainder exceeds the noise.
ROUGH_SHRINK = 0.8
# A step may go this far.
STEP = 1.0
# A round has n + 1 samples, or this share of all evaluations so far, so that long runs need few fits.
ROUND_SHARE = 0.12
# After a long step there may be many more to make.
ROUND_SHARE_IF_MOVING = 0.04
# NOMAD polls in one of so many rounds. Its points are evidence too, but follow no slant.
POLL_EVERY = 4

# A difference of this many standard errors is clear.
CLEAR = 2.5
# The same for the best of all rows, which has had many chances.
CLEAR_AMONG_MANY = 3.0
# A limit that a point misses by less than this share of the region can be mended by the next step.
MENDABLE = 0.15

# The searches' turns.
# A turn ends after this many (n + 1) evaluations without a clear gain. A search that the user chose may be a
# global one, whose gains are far apart.
PATIENCE, PATIENCE_IF_CHOSEN = 3, 12
# The next turn comes once the number of evaluations has grown by this factor. The default search gets it only
# if polynomials fit badly, as at a kink, since it would otherwise see nothing but noise.
TURN_GROWTH = 4.0

# With labels, the choices take turns for this share of the budget, and then the best few race for as much
# again.
CHOICES_SHARE, MOST_CHOICES = 0.2, 4

# The share of the budget that confirms the result, with and without a random limit near it. A margin falls
# only as the root of this part, whereas the loss from a poor position falls as the rest itself.
CONFIRM_SHARE, CONFIRM_SHARE_IF_FREE = 0.5, 0.08
# Fewer draws than this give no standard error worth the name.
FEWEST_DRAWS = 10
# The margins are made for this share of the risk. The rest is left for the limits that are almost surely met,
# for the choice among the confirming points, and for errors of the models beyond those that they admit.
RISK_SPENT = 0.55
