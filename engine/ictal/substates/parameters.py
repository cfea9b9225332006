"""The constants of Breton et al. 2019, and the choices made where the paper leaves one open."""

from dataclasses import dataclass

CITATION = "Breton et al. 2019, eNeuro, doi:10.1523/ENEURO.0426-18.2019"
#: In the key of all that is kept for a rerun. Raise it with any change that alters a result.
DEFINITION = 2
SUBSTATES = ("onset", "proper", "termination")
PERIODS = ("baseline", *SUBSTATES)
TRANSITIONS = ("onset", "termination")
MAIN = "main"  # the variant that leaves nothing out
ONE_POOL = "all"  # the pool of seizures, where there are no groups or channels to keep apart


def _hertz(*ranges: tuple[int, int]) -> tuple[int, ...]:
    return tuple(f for low, high in ranges for f in range(low, high + 1))


#: The phase frequencies that a model has, in Hz and ascending.
PhaseSet = tuple[int, ...]
ALL_PHASES = _hertz((1, 12))


def phase_set_name(phases: PhaseSet) -> str:
    """Such as `1-2+7-12 Hz`. The unit keeps a spreadsheet from reading `1-12` as a date."""
    firsts, lasts = ([f for f in phases if f + step not in phases] for step in (-1, 1))
    runs = (f"{a}-{b}" if b > a else f"{a}" for a, b in zip(firsts, lasts, strict=True))
    return "+".join(runs) + " Hz"


@dataclass(frozen=True)
class SignalParameters:
    """Times are in seconds and frequencies in Hz, here and below."""

    rate: float = 1000.0  # faster recordings are decimated to this
    highest: float = 0.45  # of the rate
    notches: int = 6  # the mains frequency and five harmonics
    notch_width: float = 1.0  # the standard deviation of each Gaussian notch
    notch_settling: float = 1.0
    flat: float = 0.4  # one value held for this long is a dropout
    phases: str = "1:12:1"
    amplitudes: str = "30:250:5"
    window: float = 2.0


@dataclass(frozen=True)
class EmptyBandParameters:
    weak: float = 1e-6  # of the signal's power
    cliff: float = 0.01  # of the strongest band within an octave
    stray: float = 1e-3  # beyond a cliff, of the strongest band there
    own: float = 1 / 3  # there, of all that its wavelet passes; for noise it is a half or more
    rounding: float = 1e-12  # of the signal's power: empty even without a cliff
    reach: tuple[float, float] = (0.5, 2.5)  # a band's least and greatest, in its wavelet's SDs
    least_share: float = 0.1  # of the windows, for a band to count over a whole recording


@dataclass(frozen=True)
class SurrogateParameters:
    count: int = 200
    least_shift: float = 0.5
    shuffled_block: float = 0.01
    significant: float = 3.0  # z
    transition: float = 5.0  # tested at the start of onset and of termination
    excerpt: float = 30.0  # a whole recording is tested on excerpts of at most this length
    excerpts: int = 10


@dataclass(frozen=True)
class ModelParameters:
    step: float = 0.1  # 95% overlap to test; training takes the windows that do not overlap
    phase_edges: tuple[float, ...] = (1, 4, 7, 10, 13)
    amplitude_edges: tuple[float, ...] = (30, 51, 87, 147, 251)
    components: int = 2
    restarts: int = 10
    ridge: float = 1e-3  # added to each variance
    tolerance: float = 1e-5
    iterations: int = 100
    least_training: float = 60.0
    least_testing: float = 20.0
    least_amplitude: float = 85.0  # the top of the second amplitude band


@dataclass(frozen=True)
class EventParameters:
    possible: float = 0.01  # posterior
    certain: float = 0.99
    join: float = 10.0
    shortest: float = 2.0  # seizure proper
    power_ratio: float = 3.0  # over the baseline, for the guard and for the reference
    smoothing: float = 1.0  # of the power
    baseline: float = 10.0
    least_durations: int = 5  # for a gamma fit


@dataclass(frozen=True)
class ControlParameters:
    rhythm: float = 4.0  # the phase frequency that the paper follows
    power_step: float = 1.0
    high_band: tuple[float, float] = (200.0, 250.0)
    knot_spacing: float = 1 / 30
    spike_band: tuple[float, float] = (30.0, 250.0)
    spike_filter: float = 10.0  # its length: order 10,000 at 1 kHz
    spike_cap: float = 5.0  # robust standard deviations above the median envelope
    spike_ramp: float = 0.01
    #: The first is the whole range, and the second is the paper's main case.
    phase_sets: tuple[PhaseSet, ...] = (
        ALL_PHASES,
        _hertz((1, 2), (7, 12)),
        _hertz((1, 4), (7, 12)),
        _hertz((1, 6)),
        _hertz((2, 6)),
        _hertz((3, 5), (8, 12)),
        _hertz((2, 3), (5, 10)),
        _hertz((1, 2), (5, 12)),
        _hertz((1, 3), (5, 12)),
        _hertz((1, 3)),
    )


@dataclass(frozen=True)
class CurrentParameters:
    bins: int = 10
    least_baseline: float = 1.0  # the baseline bin is no shorter than this
    peak_spacing: float = 0.05
    threshold: float = 3.0  # standard deviations of the baseline bin
    threshold_step: float = 0.5
    least_peaks: int = 10
    locked: float = 0.3  # phase-locking value
    bands: tuple[tuple[int, int], ...] = (
        (1, 1), (2, 2), (3, 3), (4, 5), (6, 7), (8, 9), (10, 11), (12, 12),
    )  # fmt: skip
    reference: tuple[tuple[str, int], ...] = (("epsc", 2), ("ipsc", 1))  # Hz, for those bands


ALPHA = 0.05
SIGNAL = SignalParameters()
EMPTY = EmptyBandParameters()
SURROGATES = SurrogateParameters()
MODEL = ModelParameters()
EVENTS = EventParameters()
CONTROLS = ControlParameters()
CURRENTS = CurrentParameters()
CELLS = (len(MODEL.phase_edges) - 1) * (len(MODEL.amplitude_edges) - 1)
