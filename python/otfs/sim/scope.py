"""Which settings apply to a run: those that one of its classes takes, and none has in its `ignores`."""

import functools
import inspect
import logging
from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any

from ..dsp import plugins
from ..dsp.channel.models import Channel
from ..dsp.config import Config
from ..dsp.equalizers.turbo import TurboEqualizer
from ..dsp.ignored import Ignored
from ..dsp.link.equalizer import LinkEqualizer
from ..dsp.link.link import Link
from .references import Ofdm
from .trials import LinkTrial, Settings, estimator_for

log = logging.getLogger("gnuradio.otfs")

_OF_THE_CHAIN = Channel, Config, TurboEqualizer
_OF_THE_LINK = Channel, Link, TurboEqualizer, LinkEqualizer
_OF_EVERY_RUN = {"seed": 0, "importance": False, "link": False}
_ONE_PASS = Ignored("iterations early_stop refine", "by {algorithm}, which makes one pass")
_REQUIRED = inspect.Parameter.empty


@functools.cache
def options_of(detector: Any) -> Settings:
    """A detector's own settings and their defaults. With **options it has its parent's too."""
    parameters = list(inspect.signature(detector).parameters.values())
    found: Settings = {}
    for parameter in parameters if detector is Ofdm else parameters[1:]:  # The first is the frame.
        if parameter.kind is parameter.VAR_KEYWORD and inspect.isclass(detector):
            found = options_of(detector.__mro__[1]) | found
        elif parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            found[parameter.name] = parameter.default
    return found


@functools.cache
def _shared_defaults(link: bool) -> Settings:
    """The settings that do not depend on the detector."""
    found = {
        name: parameter.default
        for owner in (_OF_THE_LINK if link else _OF_THE_CHAIN)
        for name, parameter in inspect.signature(owner).parameters.items()
        if parameter.default is not _REQUIRED
    }
    return found | _OF_EVERY_RUN | ({"frequency_offset": 0, "mode": None} if link else {})


def is_shared(name: str) -> bool:
    """Whether a setting belongs to the frame, the channel or the loop."""
    return name in _shared_defaults(False) or name in _shared_defaults(True)


def _detector(settings: Settings) -> Any:
    """The run's detector, or None. A result file may name any, so a user's is not loaded here."""
    algorithm = (_shared_defaults(bool(settings.get("link"))) | settings)["algorithm"]
    if plugins.is_name(algorithm) and not plugins.is_loaded(algorithm):
        return None
    try:
        return estimator_for(algorithm)
    except ValueError:
        return None


def _defaults(settings: Settings) -> Settings:
    detector = _detector(settings)
    return (options_of(detector) if detector else {}) | _shared_defaults(bool(settings.get("link")))


def ignored(settings: Settings) -> dict[str, str]:
    """The given settings that have no effect, each with the end of the sentence "It is ignored"."""
    link = bool(settings.get("link"))
    detector = _detector(settings)
    taken = _defaults(settings)
    values = SimpleNamespace(**taken | settings)
    found = {}
    for name in settings.keys() - taken.keys() - {"ebn0_db"}:
        if is_shared(name):
            found[name] = "on the link" if link else "without the link"
        elif detector:
            found[name] = "by {algorithm}"

    owners = (*_OF_THE_LINK, LinkTrial) if link else _OF_THE_CHAIN
    rules = [rule for owner in (*owners, detector) for rule in getattr(owner, "ignores", ())]
    if getattr(detector, "max_iterations", None) == 1:
        rules.append(_ONE_PASS)
    for names, where, when in rules:
        if when(values):
            found = dict.fromkeys(names.split(), where) | found
    algorithm = str(getattr(values.algorithm, "__name__", values.algorithm))
    return {
        name: found[name].replace("{algorithm}", algorithm) for name in settings if name in found
    }


def applied(settings: Settings) -> Settings:
    """The settings without those that have no effect."""
    unused = ignored(settings)
    return {name: value for name, value in settings.items() if name not in unused}


def spelled_out(settings: Settings) -> Settings:
    """All the settings that have an effect, defaults included."""
    defaults = {name: x for name, x in _defaults(settings).items() if x is not _REQUIRED}
    return applied(defaults | settings)


def warn_of_ignored(runs: Iterable[Settings], spell: Callable[[str], str] = str) -> None:
    """Log each setting that has no effect, once for each reason."""
    for name, where in dict.fromkeys(item for run in runs for item in ignored(run).items()):
        log.warning("%s is ignored %s.", spell(name), where)
