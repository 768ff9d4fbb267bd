"""A pytest plugin that puts empty modules in GNU Radio's place. A test that uses one is skipped."""

import importlib.machinery
import sys
import types

import gnuradio
import pytest

COMPONENTS = "analog blocks channels digital fec fft filter gr network pdu trellis zeromq"


def install(attribute):
    """Make GNU Radio's modules importable. `attribute(name)` gives whatever is asked of them."""

    def public(name):
        if name.startswith("_"):
            raise AttributeError(name)
        return attribute(name)

    for name in "pmt", *(f"gnuradio.{component}" for component in COMPONENTS.split()):
        module = sys.modules[name] = types.ModuleType(name)
        module.__spec__ = importlib.machinery.ModuleSpec(name, None)
        module.__getattr__ = public
        if name != "pmt":
            setattr(gnuradio, name.partition(".")[2], module)


def pytest_load_initial_conftests():
    install(lambda name: pytest.skip("needs GNU Radio", allow_module_level=True))
