"""A decoded frame's metadata, the same from `receiver` as from the stage blocks."""

from typing import Any

from ..dsp.link.reception import Reception
from .base import Block


def frame_fields(block: Block, frame: Reception, symbol_rate: float | None) -> dict[str, Any]:
    """What the equalizer adds to the detector's metadata, and corrects in it."""
    if frame.capture.mirrored and frame.body:
        block.complain("I and Q are swapped in the input; the receiver swaps them back")
    spreads = frame.spreads
    fields = {
        "snr_db": frame.snr_db,
        "iterations": frame.iterations,
        "frequency_offset": spreads.doppler,
        "doppler_spread": spreads.doppler_spread,
        "delay_spread": spreads.delay_spread,
    }
    if symbol_rate:
        fields["frequency_offset_hz"] = spreads.doppler * symbol_rate
        fields["doppler_spread_hz"] = spreads.doppler_spread * symbol_rate
        fields["delay_spread_s"] = spreads.delay_spread / symbol_rate
    return fields
