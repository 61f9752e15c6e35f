import os
from pathlib import Path

import pytest

# Servers and kernels then run this checkout too, and share its compiled code.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
)
# Progress bars and the notice of a first compilation would end up in the lessons' checked output.
os.environ["TQDM_DISABLE"] = "1"


def pytest_collection_finish(session):
    if any(item.path.suffix == ".ipynb" for item in session.items):
        from vamlab.serving import warm_up

        warm_up()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """With several workers, a file stays together, and only one worker runs browsers."""
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            in_browser = "chromium" in getattr(item, "fixturenames", ())
            item.add_marker(pytest.mark.xdist_group("browser" if in_browser else item.path.stem))
