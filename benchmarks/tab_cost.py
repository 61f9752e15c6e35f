"""What a new tab costs the server and its kernels, here and in another checkout. Linux only."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from browser import server  # noqa: E402
from tabs import Tab, server_process  # noqa: E402

COMMAND = [sys.executable, "-m", "vamlab", "--no-browser", "--port", "{port}"]


def at_rest(root):
    """Once all work has ended: the CPU seconds so far, and each process's memory."""
    last = -1.0
    while True:
        time.sleep(5)  # longer than Voilà waits before it starts the next visitor's kernel
        processes = [root, *root.children(recursive=True)]
        seconds = sum(sum(it.cpu_times()[:4]) for it in processes)
        if seconds - last < 0.1:
            return seconds, {it.pid: it.memory_full_info() for it in processes}
        last = seconds


def cost(checkout, count):
    """Per tab: CPU seconds, the most private MB of any kernel, and the MB added in all."""
    with (
        tempfile.TemporaryDirectory() as folder,
        server(COMMAND, folder, {"PYTHONPATH": str(checkout)}) as url,
    ):
        root, tabs = server_process(url), [Tab(url)]  # the first pays for the server's own start
        start, before = at_rest(root)
        tabs += [Tab(url) for _ in range(count)]
        end, after = at_rest(root)
        assert all(len(it.figures) >= 4 and it.shows("-71.31") for it in tabs)
        assert len(after) - len(before) == count
    private = max(it.uss for pid, it in after.items() if pid not in before)
    added = sum(it.pss for it in after.values()) - sum(it.pss for it in before.values())
    return (end - start) / count, private / 1e6, added / count / 1e6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path, help="a checkout to compare with")
    parser.add_argument("--tabs", type=int, default=4)
    arguments = parser.parse_args()
    seconds = []
    for checkout in filter(None, [ROOT, arguments.other]):
        cpu, private, added = cost(checkout.resolve(), arguments.tabs)
        print(
            f"{checkout}: {cpu:.2f} s of CPU, {private:.0f} MB private, {added:.0f} MB in all",
            flush=True,
        )
        seconds.append(cpu)
    if arguments.other:
        print(f"CPU ratio: {seconds[0] / seconds[1]:.2f}")
