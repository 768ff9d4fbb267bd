import pytest

from support import CACHE, ROOT, run


@pytest.fixture(scope="session")
def grc_environment(tmp_path_factory):
    """Variables that show this checkout to GRC, which runs in the system's Python."""
    folder = tmp_path_factory.mktemp("grc")
    (folder / "gnuradio").mkdir()
    (folder / "gnuradio/otfs").symlink_to(ROOT / "python/otfs")
    return {
        "PYTHONPATH": folder,
        "GRC_BLOCKS_PATH": ROOT / "grc",
        "HOME": folder,
        "XDG_CACHE_HOME": CACHE,
    }


@pytest.fixture(scope="session")
def compiled_examples(tmp_path_factory, grc_environment):
    """A folder with what `grcc` makes of every example."""
    folder = tmp_path_factory.mktemp("examples")
    run("grcc", "-o", folder, *sorted(ROOT.glob("examples/grc/*.grc")), **grc_environment)
    return folder
