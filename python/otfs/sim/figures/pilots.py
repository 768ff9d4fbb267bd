"""What estimating the channel from an embedded pilot costs."""

from typing import Any

from ..plots import curve, panels
from .study import Claim, Drawing, Study, gap

_RECEIVERS: dict[str, dict[str, Any]] = {
    "threshold": {"channel_estimator": "threshold"},
    "fit, pilot alone": {"refine": False},
    "fit, refined": {},
    "known channel": {"channel_estimator": "known"},
}
_DOPPLERS = {"integer": False, "fractional": True}
_ALLOWED = {"integer": "≤ 0.5 dB", "fractional": "≤ 1 dB"}
_EBN0_DB = range(6, 15, 2)
_PILOT_POWERS_DB = range(10, 35, 4)
_BER = 1e-3


def pilots(study: Study) -> Drawing:
    """BER with each channel estimator and with the channel known, and the estimate's error."""
    figure, (*by_ber, by_power) = panels(
        "Integer Doppler", "Fractional Doppler", "The estimate's error at Eb/N0 = 10 dB"
    )
    claims = []
    for axes, (kind, fractional) in zip(by_ber, _DOPPLERS.items(), strict=True):
        setting: dict[str, Any] = {"pilot": "embedded", "fractional_doppler": fractional}
        curves = {
            name: study.curve(_EBN0_DB, 240, **setting, **receiver)
            for name, receiver in _RECEIVERS.items()
        }
        known = curves.pop("known channel")
        for color, (name, points) in enumerate(curves.items()):
            curve(axes, points, name, color=f"C{color}")
            stated = _ALLOWED[kind] if name == "fit, refined" else ""
            claims.append(
                Claim(f"{kind} Doppler, {name}: loss at 1e-3", stated, gap(points, known, _BER))
            )
            errors = [
                _error_db(study, pilot_power_db=power, **setting, **_RECEIVERS[name])
                for power in _PILOT_POWERS_DB
            ]
            style = "--" if fractional else "-"
            by_power.plot(_PILOT_POWERS_DB, errors, f"C{color}o{style}", label=f"{name}, {kind}")
        curve(axes, known, "known channel", color="k", marker="", linestyle=":")
    by_power.set(xlabel="Pilot over a data symbol, dB", ylabel="NMSE, dB", yscale="linear")
    return figure, claims


def _error_db(study: Study, **setting: Any) -> float:
    """Of the estimate that the second iteration uses, which every frame is made to reach."""
    setting |= {"importance": False, "iterations": 2, "early_stop": False}
    if not {"refine", "channel_estimator"} & set(setting):
        setting["refine"] = True
    (point,) = study.curve([10], 60, **setting)
    return point.estimate_error()["nmse_db"]
