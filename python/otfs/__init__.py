"""OTFS modulation, time-varying channels, turbo equalization and a packet link for GNU Radio."""

import importlib
from typing import Any

from . import _libraries

__version__ = "0.1.0"

_libraries.add_to_path()

# Names load on first use, so that `dsp` and the simulator work where GNU Radio is not installed.
_HOMES = {
    "dsp.config": ["Config"],
    "dsp.chain": ["Modem"],
    "dsp.modem": ["modulate", "demodulate"],
    "dsp.channel.models": ["Channel"],
    "dsp.channel.paths": ["ChannelState"],
    "sim.pictures": ["plot_delay_doppler", "plot_constellation"],
    "dsp.link.link": ["Link"],
    "dsp.link.modes": ["Mode", "MODES"],
    "dsp.equalizers.estimator": ["Estimator"],
    "dsp.estimation.base": ["ChannelEstimator", "ChannelEstimate"],
    "dsp.channel.state": ["TapState"],
    "dsp.coding.base": ["Code"],
    "blocks.coding": [
        "conv_encoder",
        "conv_decoder",
        "ldpc_encoder",
        "ldpc_decoder",
        "interleaver",
        "deinterleaver",
    ],
    "blocks.modem": ["mapper", "demapper", "modulator", "demodulator"],
    "blocks.channel": ["multipath_channel"],
    "blocks.estimation": ["channel_estimator", "fixed_channel"],
    "blocks.packing": ["packer", "unpacker"],
    "blocks.equalizer": ["turbo_equalizer"],
    "blocks.transmitter": ["transmitter", "framer", "link_encoder", "burst_modulator"],
    "blocks.receiver": ["receiver"],
    "blocks.receiver_stages": ["frame_detector", "link_equalizer"],
    "blocks.interference": ["interference_canceller"],
    "blocks.preamble": ["add_preamble", "synchronizer"],
    "blocks.delivery": ["deframer"],
    "blocks.pacer": ["pacer"],
    "blocks.meters": ["error_meter", "packet_meter", "level_meter"],
    "blocks.bridges": ["pdu_callback"],
    "blocks.tags": ["csi_tag", "taps_tag"],
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
