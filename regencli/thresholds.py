"""The statistical thresholds that choose a method, raise a warning or allow a stop, each with its reason.

A number that serves a single rule, such as one by which `schema/` tells a column's kind, stands beside that rule. So do
the sizes of buffers and tables, and the allowances for rounding.
"""

# ---------------------------------------------------------------------------------------------------------------------
# Tests of the assumptions in general
# ---------------------------------------------------------------------------------------------------------------------

#: Each statistical test raises a false alarm this often, so that all of them together stay near 1% of healthy runs.
FALSE_ALARM = 0.003
#: A rank test needs this many pairs or groups before its normal approximation can be trusted.
FEWEST_FOR_A_RANK_TEST = 20

# ---------------------------------------------------------------------------------------------------------------------
# Regenerative cycles
# ---------------------------------------------------------------------------------------------------------------------

#: With fewer cycles, even the calibrated interval has too little to tell the skewness from.
FEW_CYCLES = 50
#: On a very long run a test detects anything. A rank correlation below this changes no interval noticeably.
NEGLIGIBLE_CORRELATION = 0.03
#: An unfinished cycle is a length-biased draw, so it is often among the longest. One that is this many times the
#: longest complete cycle is no chance. The same goes for the head before the first regeneration.
LONG_TAIL = 2.0
#: An unfinished cycle that takes less than this share of a run moves no estimate much...
LONG_TAIL_SHARE = 0.05
#: ...and then draws a warning only if it is this many times the longest complete cycle.
RUNAWAY_TAIL = 10.0
#: If less than this share of the trace comes before the first regeneration, that is an ordinary warm-up.
LONG_HEAD_SHARE = 0.2
#: Fewer runs than this may all end on a regeneration by chance.
RUNS_ENDING_ALIKE = 8
#: Visits that last no time may be this share of the cycles. The odd one comes from rounding the clock, and is harmless.
ZERO_LENGTH_VISIT_SHARE = 0.01
#: If more than this share of a return set's pieces never lead back to the reference state, too much of its chain has
#: no equation for the solution to mean anything.
STRANDED_SHARE = 0.25
#: A cycle with this share of the variance outweighs all the others twice over. At a half, 6 to 9% of healthy runs of
#: busy queues would be warned.
DOMINANT_SHARE = 0.7
#: Among fewer cycles than this, one often dominates by chance, and the warning of few cycles says enough.
FEWEST_FOR_A_DOMINANT_CYCLE = 10
#: Estimates that rest on products of a cycle's totals, such as gradients, cover under 90% on a queue when there are
#: fewer cycles than this...
CYCLES_FOR_PRODUCTS = 250
#: ...and fewer than this many of them carry the variance.
EFFECTIVE_CYCLES_FOR_PRODUCTS = 20

# ---------------------------------------------------------------------------------------------------------------------
# Pooled runs
# ---------------------------------------------------------------------------------------------------------------------

#: Runs are too short if, for any of these pairs, the bias correction exceeds the first number, in standard errors,
#: while unfinished cycles take at least the second number's share of the time. The correction removes the bias to first
#: order. About a fifth of it remains on runs of some tens of cycles, which costs coverage from three standard errors
#: on. Where unfinished cycles take much of the time, the longest cycles never fit in a run, and the correction, which
#: is made from those that do, falls short by about its own size.
LARGE_CORRECTIONS = ((3.0, 0.0), (1.0, 0.06), (0.3, 0.12))
#: The same limit for a quantile, in half-widths. A tail is made of the longest cycles, which the end of a run cuts off
#: most often, so its correction falls short sooner.
LARGE_QUANTILE_CORRECTION = 0.5
#: A run with this share of the usual length counts in full in the correction, whatever cycles it happened to have.
ORDINARY_RUN_SHARE = 0.25
#: Runs stop at a number of rows, or a total of `--per`, if they vary in it by less than this share of what they vary in
#: length. Runs that were simply given different lengths vary about as much in all three.
STOPPING_VARIATION = 0.5
#: Equal runs are called copies only if they change this many times after they have parted from all the other runs.
#: Runs that vary less, such as those of a rare event, can agree by chance. A run of 14 rows can change 13 times.
IDENTICAL_RUNS_FEWEST_CHANGES = 8

# ---------------------------------------------------------------------------------------------------------------------
# Approximate cycles
# ---------------------------------------------------------------------------------------------------------------------

#: Fewer rows cannot show even a relaxation time of one row.
FEWEST_ROWS = 8
#: A run that spans fewer relaxation times underestimates its own relaxation time, and so its variance. Most random
#: walks seem to span under 30.
ENOUGH_RELAXATION_TIMES = 40
#: A series that spans fewer, or twice as many after the longest warm-up, is no different from a random walk.
SETTLED_RELAXATION_TIMES = 15
#: A unit is at least this many relaxation times long. Neighbouring units then share a few per cent of their variance at
#: most, and less where the cuts fall between excursions.
UNIT_RELAXATION_TIMES = 4
#: However long the relaxation time seems, there are about this many units. With fewer, an interval says next to
#: nothing.
FEWEST_UNITS = 8
#: More units would narrow no interval, and longer ones are safer against a faint, slow component.
MOST_UNITS = 256
#: From this many runs on, each run may be a unit, because runs are independent whatever the relaxation time.
RUNS_AS_UNITS = 10
#: This many runs give as steady a variance as any cuts would. Fewer runs are cut into units, provided that each spans
#: this many relaxation times.
AMPLE_UNITS = 40
#: The warm-up is this many times MSER's cut. MSER stops where the transient sinks into the noise, and what is left of
#: it there would still bias the mean.
WARMUP_FACTOR = 2
#: Averaged runs have less noise but the same slow remainder, and their narrower interval bears less bias.
WARMUP_FACTOR_OF_RUNS = 3
#: A warm-up takes at most this share of a run, so that enough is left to estimate the variance from.
LONGEST_WARMUP = 0.5
#: Where whole runs are the units a warm-up costs none of them, and it may take this share.
LONGEST_WARMUP_OF_RUNS = 0.7
#: Among n measures, some start is likely to be the most extreme by chance. A start is unusual only if it lies beyond
#: the later range by this share of that range, times log n.
UNUSUAL_START_MARGIN = 0.03
#: A step is not placed within this share of either end, where a single excursion would pass for one.
STEP_MARGIN = 0.05
#: Negative correlations can make the noise seem to vanish. It is taken to be at least this share of what it would be
#: for independent blocks.
LEAST_NOISE = 1 / 16
#: A start is judged only over spans of which the run holds this many, so that their range means something.
FEWEST_LATER_SPANS = 32
#: Where crossings give too few units, the series is cut blindly into this many.
BLIND_UNITS = 4
#: A first part at another level is taken for a warm-up, however it ends, unless it takes this share of the run...
FIRST_LEVEL_SHARE = 0.05
#: ...and it and the rest each span this many relaxation times. Anything shorter may be a single excursion.
LEVEL_RELAXATION_TIMES = 12
#: A step must explain this many long-run variances more than any gradual decay does. Where the truth is such a decay,
#: the chance of that is at most that of a normal variable exceeding the root of this number, which is under 1%.
STEP_ADVANTAGE = 6.0
#: A step is abrupt if it fits better than a ramp that lasts this share of the first part. An S-shaped rise does not.
ABRUPT_STEP_SHARE = 0.25
#: Under `--warmup 0` the start matters if cutting it would move the estimate by more than this share of the half-width.
#: A bias of that size leaves a 95% interval covering 83%.
START_SHIFT = 0.5
#: A start that takes over this share of the data is no mere preliminary, and may be what the user is asking about.
LARGE_WARMUP_SHARE = 0.25
#: A measure that is mostly blank needs values in this many blocks. Fewer leave its variance to chance.
FEWEST_BLOCKS_WITH_VALUES = 30
#: A trend is not looked for in fewer blocks, since the noise about it could not be estimated.
FEWEST_BLOCKS_FOR_A_TREND = 16
#: A trend or a step would be real at this many standard errors, were its noise known. Fitting the better of the two
#: shapes, with the step at its best place, reaches 3.5 by chance.
TREND_ERRORS = 4.5
#: With n measures, that limit grows by this times log n, which keeps the chance of any false alarm about the same.
TREND_ERRORS_PER_LOG_TEST = 0.25
#: The noise is estimated from what the fit leaves, which is too little on a short run. The limit therefore grows by the
#: factor 1 + this/m, where m is the number of relaxation times that the run spans.
TREND_SHORTNESS = 60
#: With R runs the limit grows by the factor 1 + this/R, about as Student's quantile exceeds the normal one that far
#: out.
TREND_FEW_RUNS = 5
#: The runs' means may vary this many times as much as their own noise explains, since short runs understate that noise.
RUN_VARIANCE_RATIO = 3.0
#: With fewer blocks to a run, the noise within runs cannot be estimated, and their means are not compared.
FEWEST_BLOCKS_TO_COMPARE_RUNS = 8
#: The limit of Vehtari and others for R̂. Below it, no disagreement between runs is of consequence.
RHAT_LIMIT = 1.01

# ---------------------------------------------------------------------------------------------------------------------
# Heavy tails and long memory
# ---------------------------------------------------------------------------------------------------------------------

#: A tail is judged from at most one in this many of the values on its side. Any distribution that starts at the centre,
#: as that of a mostly-zero measure does, looks heavy if most of it is taken for its tail.
VALUES_PER_EXTREME = 7
#: The extremes must come in this many separate bursts. Fewer may be a start, a drift or a few long excursions.
FEWEST_TAIL_BURSTS = 10
#: Hill's estimate must exceed ½ by this many standard errors. At 20,000 rows that is a limit of 0.6, which lies between
#: a wide lognormal and a Pareto index of 1.5.
HEAVY_TAIL_ERRORS = 2.2
#: The outermost extremes must give this share of Hill's estimate. The rarer of two scales ends in a light tail...
OUTER_TAIL_SHARE = 0.6
#: ...and the values next to the extremes must give this share. A few outliers have a light tail beneath them.
INNER_TAIL_SHARE = 0.7
#: A run with fewer blocks spans too few frequencies to tell a power law from a couple of relaxation times.
FEWEST_BLOCKS_FOR_MEMORY = 1024
#: A power law must beat the best spectrum that levels off by this much log-likelihood, with one parameter fewer.
POWER_LAW_ADVANTAGE = 1.0
#: The indicator of a full queue follows a power law over the length of an excursion. In a trace with fewer rows than
#: this, that takes up most of the frequencies...
AMPLE_ROWS_FOR_MEMORY = 10_000
#: ...so there, and for any indicator, the power law must win by this much.
POWER_LAW_ADVANTAGE_IF_SHORT = 6.0
#: A power law whose deviance is this many times its degrees of freedom does not fit, as with a daily pattern.
POWER_LAW_MISFIT = 2.0
#: A Hurst exponent up to this narrows an interval little, and a faint slow component gives as much.
LONG_MEMORY_HURST = 0.63
#: No steady series has an exponent over 1. An estimate beyond this is the flank of an ordinary, long relaxation time.
WANDERING_HURST = 1.07

# ---------------------------------------------------------------------------------------------------------------------
# The automatic choice of a method
# ---------------------------------------------------------------------------------------------------------------------

#: From fewer rows, approximate cycles can tell nothing about a return state, so the return state is believed.
FEWEST_ROWS_TO_JUDGE_A_STATE = 100
#: A guessed return state must be entered this often in the pilot run. Rounded measurements recur a few times by chance.
FEWEST_ENTRIES = 20
#: The variance that approximate cycles find may be this many times that of the true cycles. An interval that is too
#: narrow by that much still covers 92%.
VARIANCE_RATIO = 1.25
#: The all-zero state is given up only if the whole interval of the approximate variance, at this confidence, is too
#: high. An empty system is a regeneration in most models, so it gets the benefit of the doubt.
DOUBT_OF_THE_ZERO_STATE = 0.99
#: Any other state may be a mere projection of the model's state, and is judged at this lower confidence.
DOUBT_OF_A_GUESSED_STATE = 0.8
#: Neighbouring rows of the cycle table are grouped in these sizes, to find dependence of any range...
GROUP_SIZES = (1, 4, 16, 64, 256)
#: ...as long as that leaves this many groups to estimate a standard error from.
FEWEST_GROUPS = 16
#: Groups of a guessed state's cycles may have this share more or less variance than the cycles in them...
SHARED_VARIANCE = 0.03
#: ...or differ by this many standard errors. That gives up a true return state once in twenty times, at little cost.
SHARED_VARIANCE_ERRORS = 2.3
#: With n measures, that limit grows by this times log n, which keeps the chance of any false alarm about the same.
SHARED_VARIANCE_ERRORS_PER_LOG_TEST = 0.3

# ---------------------------------------------------------------------------------------------------------------------
# Batch means and replications
# ---------------------------------------------------------------------------------------------------------------------

#: MSER may cut half of the groups, and a variance needs two of those that are left.
FEWEST_GROUPS_FOR_BATCHES = 4
#: Batches a quarter as long are tested for correlation, because 20 are too few to show any. The run must have at least
#: this many groups of five rows to make them from.
SUB_BATCHES = 80
#: If those correlate by more than this, which is 3.5 standard errors, the full batches still understate the variance
#: by a tenth or more.
SUB_BATCH_CORRELATION = 0.4
#: MSER looks no further than halfway, so a cut beyond this share of the run means that it found no settled part.
UNSETTLED_WARMUP_SHARE = 0.45
#: Fewer replications cannot show how skewed the runs' values are.
FEW_RUNS = 10

# ---------------------------------------------------------------------------------------------------------------------
# Sequential stops: --stop, and run --precision
# ---------------------------------------------------------------------------------------------------------------------

#: The first test of the precision comes after this many cycles, which is twice what it takes to avoid the warning
#: of few cycles. Without cycles, it comes after this many groups of ROWS_PER_MILESTONE rows.
FIRST_TEST = 100
#: Ten rows to a milestone put the first test at 1,000 rows, from which a short relaxation time can be estimated.
ROWS_PER_MILESTONE = 10
#: For replications, the first test comes after this many runs. That is twice the number that draws a warning.
FIRST_TEST_OF_RUNS = 20
#: Each test comes this many times later than the last. More frequent tests would catch more lucky dips in the variance
#: estimate, and rarer ones would overshoot the run length that is needed.
TEST_GROWTH = 1.2
#: There is no stop until this many units in effect carry the variance, which puts its relative error under a third.
#: A run that has not yet met its extreme cycles looks precise, and those early stops are the ones that miss.
STOP_EFFECTIVE_UNITS = 10
#: A setting that is ruled out needs only half as many, because it is ruled out at a far higher confidence.
RULE_OUT_EFFECTIVE_UNITS = 5
#: Reading is given up after this many rows without a cycle or a steady state, or with heavy tails or long memory. An
#: endless stream from such a model would otherwise be read for ever.
GIVE_UP_ROWS = 20_000_000

# ---------------------------------------------------------------------------------------------------------------------
# Rounds of `regencli run`
# ---------------------------------------------------------------------------------------------------------------------

#: The first round reads this much of each run. That is some thousands of rows, enough to estimate the length needed.
FIRST_ROUND_BYTES = 1 << 17
#: Runs of a row or two can be equal by chance, as when an event is rare. When this many are, the seed is blamed.
MOST_COINCIDING_RUNS = 30
#: Output of up to this many bytes is a header and a row or two, so that runs can be equal by chance.
CHANCE_COINCIDENCE_BYTES = 200
#: Each round has at least this many times the data of the last. More frequent tests would catch lucky dips in the
#: variance estimate.
LEAST_ROUND_GROWTH = 1.25
#: Each round has at most this many times the data of the last, since an early estimate of what is needed is rough.
MOST_ROUND_GROWTH = 4.0
#: The estimate of what is needed is raised by this factor, so that the next round is usually the last.
ROUND_GROWTH_MARGIN = 1.1
#: A setting that shows no steady state, has no interval, or has heavy tails or long memory, is given up after this
#: many bytes. More output would not help.
GIVE_UP_UNSTEADY_BYTES = 1 << 26
#: Any setting is given up after this many bytes, so that a precision that is out of reach does not fill the disk.
GIVE_UP_BYTES = 1 << 34
#: A setting is dropped as ruled out only at this confidence, because it is tested again after every round.
RULE_OUT_CONFIDENCE = 0.9995
#: A setting that is ruled out after this many rounds of growth is dropped, even if its variance estimate is unsteady.
RULE_OUT_ROUNDS = 2
#: Where there is no estimate of the run length that is needed, the data are doubled.
UNKNOWN_NEED_FACTOR = 2.0
#: Where the intervals are narrow enough but cannot yet be trusted, a smaller step is likely to suffice.
UNSTEADY_VARIANCE_FACTOR = 1.5

# ---------------------------------------------------------------------------------------------------------------------
# Intervals and quantiles
# ---------------------------------------------------------------------------------------------------------------------

#: Resampled limits are extrapolated beyond this confidence, where fewer than 5 resamples would lie past a limit.
MAX_RESAMPLED_CONFIDENCE = 0.995
#: The calibrated interval's guard is a full copy of the most extreme unit when this many units in effect carry the
#: variance. With m such units its weight is GUARD_UNITS/m, so it fades as the bootstrap's own error does.
GUARD_UNITS = 4.0
#: With fewer such units the guard grows to at most this many copies, as the next record would exceed the last.
MAX_GUARD_WEIGHT = 1.5
#: With fewer units than this the resamples are too alike, so neither side of the calibrated interval may be shorter
#: than that of Student's.
FEWEST_UNITS_TO_TRUST_RESAMPLING = 10
#: A resample that misses every unit with any variance has a t of infinity. Its standard error is held at this share of
#: the sample's, which is about what an exact Poisson limit for a single event would need, twice over.
LEAST_RESAMPLED_ERROR = 0.1
#: The TAVC is corrected for bias from this many runs. Fewer drop too few cycles for it to stand out from the noise.
TAVC_POOLED_RUNS = 8
#: A correction of the TAVC below this many of its standard errors hardly moves the coverage, and is left out.
LEAST_TAVC_CORRECTION = 0.25
#: Above this confidence too few draws lie beyond the quantile, so the measures are treated as independent.
HIGHEST_SIMULATED_CONFIDENCE = 0.995
#: A side has a limit only if this many cycles go past the quantile. With fewer, it would be about the largest value
#: seen.
FEWEST_CYCLES_BEYOND_QUANTILE = 8
#: Fewer cycles past a quantile draw a warning, as the runs that then do get a limit are mostly those whose estimate is
#: too near the middle.
RELIABLE_CYCLES_BEYOND_QUANTILE = 25
#: That warning is spared if this share of all the cycles goes past the quantile, which is then not far out in a tail.
COMMON_SHARE_BEYOND_QUANTILE = 0.25

# ---------------------------------------------------------------------------------------------------------------------
# Comparisons
# ---------------------------------------------------------------------------------------------------------------------

#: Each pair is a number of units and a share. With that many units or more, independent runs hardly ever make the
#: paired standard error less than that share of the unpaired one.
SHARED_RANDOM_NUMBERS_LIMITS = ((20, 0.6), (8, 0.35), (4, 0.1))
#: If less than this share of the longer side has a match, the reader is told. Runs of about equal length lose less.
NOTED_MATCHED_SHARE = 0.9
#: The warm-up takes at most this share of the longest matched run, so that something is left to compare.
LONGEST_PAIRED_WARMUP_SHARE = 0.7

# ---------------------------------------------------------------------------------------------------------------------
# The choice of a return state
# ---------------------------------------------------------------------------------------------------------------------

#: A state must be entered twice in the pilot run to show that it recurs at all.
MIN_ENTRIES_OF_GUESSED_STATE = 2
#: The all-zero state is preferred as the return state, because in a queue it is the one that needs no Markov
#: property. It is taken if the pilot enters it this often, since the whole trace then has cycles enough.
ZERO_STATE_AMPLE_ENTRIES = 20
#: In a short trace fewer entries will do, if the commonest state has at most this many times as many.
ZERO_STATE_MAX_RARITY = 10
#: Even then it needs this many entries, which make the two cycles that a variance needs.
ZERO_STATE_MIN_ENTRIES = 3
#: Only so many of the commonest states are searched for it, because each is decoded in Python.
ZERO_STATE_SEARCH_DEPTH = 5000

# ---------------------------------------------------------------------------------------------------------------------
# Restarts of the clock, and logs of customers and events
# ---------------------------------------------------------------------------------------------------------------------

#: Time that goes back to within this first fraction of the time covered looks like a new run, because a run's first
#: event seldom comes later.
NEW_RUN_START_FRACTION = 0.25
#: The user's option is doubted if more than this share of a block's restarts look like the other kind. One odd restart
#: among many may be chance.
DOUBTFUL_RESTART_SHARE = 0.5
#: A log that lacks the customers still present at its end is cut short if the bias in the mean number present exceeds
#: this many standard errors. A smaller bias costs a 95% interval about one point of coverage at most.
LOG_END_BIAS_LIMIT = 0.3
#: The cut is then made long enough to bring the bias down to this, well under the limit.
LOG_END_BIAS_TARGET = 0.1
#: No more than this share of the median run is cut, so that enough remains to estimate from.
LOG_END_MAX_CUT_SHARE = 0.5
#: A stay's chance of being logged is taken to be at least this, so that no one stay dominates the estimate of the bias.
LOGGED_STAY_MIN_CHANCE = 0.1
#: An entity that has been in a span for this many times the longest finished duration has probably left another way.
SPAN_STUCK_FACTOR = 2
#: One that has been in it this many times as long has been overtaken, so it is not just waiting in a growing queue.
SPAN_OVERTAKEN_FACTOR = 1.1
#: The usual path is taken from the first of this many parts of the sample's entities. Later ones may not have finished.
USUAL_PATH_SAMPLE_PARTS = 3

# ---------------------------------------------------------------------------------------------------------------------
# The pilot run, and pooled inputs
# ---------------------------------------------------------------------------------------------------------------------

#: Under `--stop` the stream may be slow, so the choices are first tried on this few rows.
SEQUENTIAL_PILOT_ROWS = 200
#: Such a pilot stops doubling its steps once they are the usual pilot divided by this. The steps so far then add up to
#: a good part of the usual pilot.
SEQUENTIAL_PILOT_STEP_DIVISOR = 8
#: The pilot of a wide trace is shortened to save memory, but not below this, so that it still shows many cycles.
FEWEST_PILOT_ROWS = 2000
#: If the inputs are too short to fill a pilot, no more than this many are read for it.
MAX_PILOTS = 20
#: Files look like parts of one run if each gap between their clocks is under this share of the earlier file's span.
#: Separate runs that are stamped by a wall clock seldom follow each other so closely.
LARGEST_GAP_BETWEEN_PARTS = 0.1

# ---------------------------------------------------------------------------------------------------------------------
# Quantities other than means
# ---------------------------------------------------------------------------------------------------------------------

#: With fewer hits than this, the mean time is known to no better than about a third either way.
FEW_TARGET_HITS = 30
#: Fewer unfinished cycles than this are counted as far as they go. Many would each lose what they had gained towards
#: a hit, so they are dropped and corrected for.
FEW_UNFINISHED_CYCLES = 8
#: If fewer cycles than this enter a state, the interval of its value cannot be trusted.
FEW_STATE_ENTRIES = 30
#: A true score has mean 0. Its sum over cycles is this many standard errors off in about 1 healthy run in 2,000.
SCORE_MEAN_ERRORS = 3.5
#: A likelihood ratio has mean 1. Its tail is heavy on the right, so a sample's mean is hardly ever this many standard
#: errors above 1. So many below 1, the run has missed the cycles that matter.
LIKELIHOOD_RATIO_ERRORS = 4.0
#: A sample's mean is hardly ever above this either. It catches a cycle that swamps the rest, and the standard error.
LARGEST_MEAN_LIKELIHOOD_RATIO = 10.0
#: A mean up to this is accepted however small its standard error, since the constants in a formula are rounded.
ACCEPTED_MEAN_LIKELIHOOD_RATIO = 1.01
#: With fewer cycles in effect in Στ·L, the interval on a queue covers under 90%.
FEW_REWEIGHTED_CYCLES = 200
#: Nor does it where reweighting leaves under this share of those that carry Στ: L then has hardly a finite variance.
LEAST_REWEIGHTED_SHARE = 0.1
#: Every true return state has the same TAVC. One disagrees only if it is this many standard errors from the median of
#: the others, which chance seldom gives even among a dozen candidates.
STATE_TAVC_DISAGREEMENT_ERRORS = 3.0
#: It must also be this factor away from that median, since on a long run any trifle is significant.
STATE_TAVC_DISAGREEMENT_FACTOR = 1.2
#: A state must be entered this often in the pilot run to be tried. That gives the two cycles that a variance needs.
FEWEST_CANDIDATE_ENTRIES = 3
#: |1 − Ē| is about ωτ̄ at low frequencies and about 1 at high ones. At under this share of that, nearly all cycles are
#: whole periods, and the formula divides noise by noise.
SPECTRUM_PERIODIC_SHARE = 0.01

# ---------------------------------------------------------------------------------------------------------------------
# Doubts about the reading. What the values of a column look like is judged in `regencli.schema`
# ---------------------------------------------------------------------------------------------------------------------

#: Another reading that the evidence favours is reported if it moves an estimate by this share of its half-width...
LIKELY_DOUBT_HALF_WIDTHS = 0.1
#: ...or by this share of its size, which shows in the third digit. A longer run would not narrow that gap.
LIKELY_DOUBT_SHARE = 0.005

# Controls

#: A control's mean is called wrong this seldom when it is right, which is at three standard errors. A false alarm costs
#: only the gain, while a wrong mean that passes gives a narrow interval around a wrong number...
CONTROL_MEAN_FALSE_ALARMS = 0.0027
#: ...but more than four controls share this chance, so that all the tests together alarm in under 2% of healthy runs.
CONTROL_MEAN_FALSE_ALARMS_IN_ALL = 0.011
#: Some control's mean is said to vary this seldom when none does. A rate that swings by 10% is still found in over nine
#: in ten runs of 20,000 draws.
CONTROL_VARIES_FALSE_ALARMS = 0.002
#: That test cuts the draws into so many parts in turn, since a swing shows best in parts of under half its period...
CONTROL_VARIES_PARTS = (8, 16, 32, 64, 128, 256)
#: ...but only while a part has this many draws for each unit of their kurtosis, so that its average is about normal.
DRAWS_PER_PART_AND_KURTOSIS = 4
#: Draws depend on earlier rows beyond this many standard errors. A dozen tests then give a false alarm in under
#: one run in a thousand, while a log in the order of departure is found from about ten thousand rows on.
CONTROL_ORDER_ERRORS = 4.0
#: From this many draws on, such a log is some seven standard errors out, so the test can afford to be surer...
AMPLE_DRAWS = 30_000
#: ...and asks for this many.
CONTROL_ORDER_ERRORS_IF_AMPLE = 4.6
#: The regression's units are at least this many relaxation times long, so that each holds most of its draws' effects...
CONTROL_UNIT_RELAXATION_TIMES = 3.0
#: ...but a steady run is cut into at least this many, or there would be no room for the terms...
LEAST_UNITS_OF_BLOCKS = 64
#: ...and into at most this many, since more gain nothing.
MOST_CONTROL_UNITS = 256
#: With fewer runs than this, a regression costs more in degrees of freedom than it is likely to gain.
FEWEST_CONTROL_UNITS = 12
#: Each term needs this many units. Fitting p terms to n units multiplies the variance by about n/(n − p).
CONTROL_UNITS_PER_TERM = 3
#: The jackknife leaves out this many groups in turn: enough for a Student interval, and long enough to be independent.
CONTROL_GROUPS = 32
#: Controls are used if they seem to divide the variance by this much. A smaller gain may be chance.
CONTROL_LEAST_GAIN = 1.15
#: On queues, the terms with paired draws do best, and a short run that seems to favour fewer is usually wrong...
HANDICAP_OF_FEW_TERMS = 20.0
#: ...while curved weights fit a short run's few excursions too well. See `estimators.controls.Candidate`.
HANDICAP_OF_CURVED_TERMS = 64.0
#: Draws have long tails beyond this kurtosis. That of exponential draws is 9.
LONG_TAILED_KURTOSIS = 15.0
#: A run that seems to drift keeps its controls only if this share of its units lie on either side of their estimate. A
#: long excursion often looks like a drift. In a queue that really grows, the controls lead away from all that was seen.
DRIFTING_CONTROL_TAIL = 0.1
#: The tolerance of a stated mean is the error in it that would move an estimate by this share of its half-width. A 95%
#: interval that is moved so far still covers about five times in six.
TOLERATED_SHIFT = 0.5
