"""The time to read a clean CSV of a million rows, against pandas.read_csv."""

import io
import time

import numpy as np
import pandas as pd

import vamlab as vl

ROWS = 1_000_000


def least_seconds(read):
    def once():
        start = time.process_time()
        read()
        return time.process_time() - start

    return min(once() for _ in range(3))


def main():
    rng = np.random.default_rng(1)
    ages = rng.uniform(1, 3650, ROWS)
    log = pd.DataFrame(
        {
            "system": rng.integers(10_000, size=ROWS),
            "time": ages.round(4),
            "type": rng.choice(["CM", "PM"], ROWS),
        }
    )
    named = log.assign(system="P-" + log.system.astype(str))
    dated = named.assign(time=pd.Timestamp("2010-01-01") + pd.to_timedelta(ages.round(), "D"))
    for name, frame, options in (
        ("ages", log, {}),
        ("ages in full", named.assign(time=ages), {}),
        ("ages and a covariate", log.assign(load=log.system % 7), {}),
        ("dates", dated, {"origin": "2010-01-01"}),
    ):
        content = frame.to_csv(index=False).encode()
        plain = least_seconds(lambda it=content: pd.read_csv(io.BytesIO(it)))
        own = least_seconds(lambda it=content, given=options: vl.read_events(it, **given))
        print(f"{name}: {own:.2f} s, {own / plain:.1f} times pandas.read_csv")


if __name__ == "__main__":
    main()
