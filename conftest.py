import os
from pathlib import Path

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
