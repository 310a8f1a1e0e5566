"""Numbers that mean the same wherever they are used."""

from statistics import NormalDist

BAND_LEVEL = 0.95  # the probability that a printed or stored band holds the truth
BAND_Z = NormalDist().inv_cdf((1 + BAND_LEVEL) / 2)  # its half-width, in standard deviations
STRONG_EVIDENCE = 3.0  # a log Bayes factor, or odds of 20 to 1 (Kass and Raftery 1995)
LEAST_WEIGHT = 0.04  # a lighter model in a mixture would hardly move a 95% band

# In standard deviations.
SUSPECT_Z = 3.0  # for a single test, where a false alarm costs little
CLEAR_Z = 6.0  # for the largest of many tests, or where the deviation is itself rough
CERTAIN_Z = 8.0  # where the errors also have heavy tails

# As a share of the output's spread. A smaller residual is rounding, or a response's cut-off end.
NEGLIGIBLE_NOISE = 1e-3
RARE_SHARE = 0.02  # of the samples: so few are events or outliers, and not the ordinary signal

# As shares of a signal's power.
STOP_BAND = 1e-2  # weaker frequencies lie outside a band-limited signal, such as a radio's
WHITENING_FLOOR = 1e-4  # weaker frequencies are not lifted when an input is whitened
NOISE_FLOOR = 1e-10  # noise that is added so that a noise-free regression stays solvable
ROUNDING = 1e-13  # less is lost in the rounding of a Gram matrix

# In samples.
ROWS_PER_TERM = 8  # the fewest for each unknown of a least-squares fit
ROWS_PER_NOISE_TERM = 20  # the same for an autoregression, whose errors spoil all that it whitens
SPECTRUM_ROWS = 128  # the fewest that show a spectrum, or a correlation peak
EXCERPT_ROWS = 2**16  # more would cost time, and hardly sharpen a test or a starting guess
PERIODS = 4  # of a record, that are compared to show a change in time

# Bounds on the work.
ROUTINE_LAGS = 256  # a dense covariance of so many costs next to nothing
USUAL_LAGS = 1024  # the most that routinely get a dense covariance, whose cost grows with the cube
MOST_WORKING_VALUES = 2**24  # in an array that only refines a result
NEWTON_STEPS = 4  # from a good start, after which the error is far under the noise
MOST_REFITS = 3  # of a fit and its correction in turn; they usually settle after one
DRAWS = 200  # from a posterior. A deviation from so many is good to 5%.
