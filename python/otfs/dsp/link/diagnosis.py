"""Says why a receiver decodes nothing."""

import math
from typing import NamedTuple

import numpy as np

from ..estimation.measures import tap_powers
from .equalizer import LinkEqualizer
from .leftovers import leftover_pilots
from .reception import Reception
from .symptoms import Symptoms

_UNUSABLE = 0.01  # of the values
_CLIPPED = 0.02  # of the values at the very peak; noise and tones put far fewer there
_SILENCE = 1e-24
_AMPLE_DB = 11  # over Shannon's limit: every code here decodes with less, even through fading
_HIGH_DB = 25  # Above this, radios are limited by their own distortion rather than by noise.
_SIGNAL_DB = 3  # Noise alone never has a spectrum that stands this far above its floor.
_UNEXPLAINED_DB = 6  # between the spectrum's SNR and the pilots' is more than either's error
_MUCH_LEFT = 0.6  # of the most that is left: more than the pilots' own repeats account for
_PATH = 0.1  # of the strongest tap's power: more than a pulse's tail has


class Diagnosis(NamedTuple):
    """The likely cause in a few words, and the evidence with what to do about it."""

    cause: str
    advice: str


def diagnose(symptoms: Symptoms, equalizer: LinkEqualizer) -> Diagnosis:
    """Try the causes, from those that would explain any symptom to those that are left."""
    symptoms.estimate_again(equalizer.from_pilots)
    return (
        _bad_samples(symptoms)
        or _offset(symptoms)
        or _interference(symptoms)
        or _beyond_the_link(symptoms, equalizer)
        or _another_grid(symptoms)
        or _failed_frames(symptoms)
        or _no_frames(symptoms)
    )


def _bad_samples(symptoms: Symptoms) -> Diagnosis | None:
    if symptoms.unusable > _UNUSABLE:
        return Diagnosis(
            "the samples are NaN or infinite", "check the sample format and what is upstream"
        )
    if symptoms.power < _SILENCE:
        return Diagnosis("no signal", "the input is constant. Check that the source is running")
    if symptoms.clipped > _CLIPPED:
        return Diagnosis(
            "the input is clipping", f"{symptoms.clipped:.0%} of it is at its peak. Lower the gain"
        )
    return None


def _offset(symptoms: Symptoms) -> Diagnosis | None:
    heard = symptoms.heard
    if 2 * heard.far_off <= heard.frames:
        return None
    return Diagnosis(
        "the frequency offset is too large",
        f"frames come at {_measured(symptoms)}, {heard.offset:+.1%} of the symbol rate off, and the "
        f"limit is ±{symptoms.link.max_offset:.1%}. Tune by that much, or raise the sample rate",
    )


def _interference(symptoms: Symptoms) -> Diagnosis | None:
    heard = symptoms.heard
    kinds = {
        "tones": heard.with_tones,
        "narrowband signals": heard.notched,
        "bursts": heard.blanked,
    }
    usual = [kind for kind, looks in kinds.items() if 2 * looks > heard.looks]
    if not usual or heard.interference_db is None or heard.interference_db < 0:
        return None
    if symptoms.pilot_snr_db > _ample_snr_db(symptoms) and "bursts" not in usual:
        return None
    left = "no frame was found"
    if symptoms.failed:
        left = f"{symptoms.failed} frames failed at an SNR of {symptoms.pilot_snr_db:.0f} dB"
    return Diagnosis(
        "interference",
        f"{' and '.join(usual)} were removed, up to {heard.interference_db:.0f} dB over the rest, "
        f"and {left}. Move to another frequency, and check that the transmitter is on",
    )


def _beyond_the_link(symptoms: Symptoms, equalizer: LinkEqualizer) -> Diagnosis | None:
    """An echo or a Doppler shift that most of the last frames show."""
    link = symptoms.link
    frames = symptoms.last_failed
    found = [_span_and_leftover(frame, equalizer) for frame in frames]
    spans = [span for span, _ in found if span > link.max_delay + 1]
    if 2 * len(spans) > len(frames):
        span = round(np.median(spans))
        return Diagnosis(
            "an echo lies beyond the link",
            f"frames come at {_measured(symptoms)}, on paths {span} symbols apart, and this Link "
            f"covers {link.max_delay}. Use Link.fit at both ends, or lower the sample rate",
        )
    if 2 * sum(leftover for _, leftover in found) > len(frames):
        return Diagnosis(
            "the Doppler shift or the drift is beyond the link",
            f"frames come at {_measured(symptoms)}, and change faster than the "
            f"±{link.max_doppler:.2%} of the symbol rate that this Link follows. Use Link.fit at "
            "both ends, or raise the sample rate",
        )
    return None


def _span_and_leftover(frame: Reception, equalizer: LinkEqualizer) -> tuple[int, bool]:
    """Symbols from a frame's first path to its last, and whether its estimate misses one."""
    tap_delays, powers = tap_powers(frame.estimate.state)
    left, first_delay = equalizer.without_pilots(frame)
    delays, leftovers = leftover_pilots(frame.link, left)
    delays = delays + first_delay
    at_strongest = np.abs(delays - tap_delays[powers.argmax()]) <= 1
    if leftovers[at_strongest].max() > _MUCH_LEFT * leftovers.max():
        return 0, True  # The fit has lost a path that it found, and its other taps mean nothing.
    paths = tap_delays[powers > _PATH * powers.max()].tolist()
    if leftovers.any():
        paths.append(delays[leftovers.argmax()])
    return round(max(paths) - min(paths)), bool(leftovers.any())


def _another_grid(symptoms: Symptoms) -> Diagnosis | None:
    link = symptoms.link
    heard = symptoms.heard
    advice = "Give both ends the same Link and sample rate"
    if heard.other_M not in (0, link.M) and symptoms.pilot_snr_db < _SIGNAL_DB < _snr_db(symptoms):
        return Diagnosis(
            "the sender has another grid",
            f"a signal at {_measured(symptoms)} has a pilot every {heard.other_M} symbols, and this "
            f"Link has M={link.M}. {advice}",
        )
    unexplained = symptoms.spectrum_snr_db > max(
        symptoms.pilot_snr_db + _UNEXPLAINED_DB, _ample_snr_db(symptoms)
    )
    partly_ours = symptoms.failed or heard.near_misses
    if unexplained and partly_ours and symptoms.pilot_snr_db < _ample_snr_db(symptoms):
        return Diagnosis(
            "the sender has another grid, or its frequency drifts too fast",
            f"a signal at {_measured(symptoms)} has pilots that fit this Link only in part. {advice}, "
            f"and keep the drift under {link.max_drift:.1e} of the symbol rate a symbol",
        )
    return None


def _failed_frames(symptoms: Symptoms) -> Diagnosis | None:
    if not symptoms.failed:
        return None
    found = f"{symptoms.failed} were found at {_measured(symptoms)}"
    ample = _snr_db(symptoms) > _ample_snr_db(symptoms)
    if symptoms.mode.format == 2:
        other_fix = "check that both ends have the same pilot_rows" if ample else "raise the SNR"
        return Diagnosis(
            "frames fail their CRC",
            f"{found}, in mode {symptoms.mode}. Send a slower mode, or {other_fix}",
        )
    if ample:
        return Diagnosis(
            "frames fail their CRC, most likely as the sender has another modulation or code",
            f"{found}, which is ample. Give both ends the same modulation, code and pilot_rows",
        )
    return Diagnosis(
        "frames fail their CRC",
        f"{found}. Raise the SNR, and check that both ends have the same modulation and code",
    )


def _no_frames(symptoms: Symptoms) -> Diagnosis:
    if symptoms.spectrum_snr_db > _SIGNAL_DB:
        return Diagnosis(
            "the signal is not this link's",
            f"it comes at {_measured(symptoms)}, and holds no frame. Check the frequency, and that "
            "both ends have the same Link and sample rate",
        )
    return Diagnosis(
        "no signal",
        f"no frame is in the input, at {_level(symptoms)}. Check the frequency, gain and antenna, "
        "and that both ends have the same Link and sample rate",
    )


def _ample_snr_db(symptoms: Symptoms) -> float:
    return min(symptoms.mode.shannon_db + _AMPLE_DB, _HIGH_DB)


def _snr_db(symptoms: Symptoms) -> float:
    """The pilots' measure, unless the spectrum shows that what they miss is no noise."""
    by_pilots = symptoms.pilot_snr_db
    by_spectrum = symptoms.spectrum_snr_db
    return by_spectrum if by_spectrum > by_pilots + _UNEXPLAINED_DB else by_pilots


def _level(symptoms: Symptoms) -> str:
    return f"{10 * math.log10(symptoms.power):.0f} dBFS"


def _measured(symptoms: Symptoms) -> str:
    snr_db = _snr_db(symptoms)
    return _level(symptoms) + (
        f" and an SNR of {round(snr_db)} dB" if math.isfinite(snr_db) else ""
    )
