"""GNU Radio blocks: buffering, tags and messages around `dsp`."""

import importlib.util
import sys

if importlib.util.find_spec("gnuradio.gr") is None:
    raise ImportError(
        f"GNU Radio is not installed for {sys.executable}. Install it (apt install gnuradio) and "
        "use the Python that has it, usually /usr/bin/python3."
    )
