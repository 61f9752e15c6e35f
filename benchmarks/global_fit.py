"""Does any dense grid find a higher point than `fit`? The tests' check, on more data sets."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from dense_grids import highest_on_a_dense_grid, small_data
from support import MODELS

import vamlab as vl

beaten = 0
for model in MODELS:
    for seed in range(100, 140):
        events = small_data(model, seed)
        if (excess := highest_on_a_dense_grid(model, events) - vl.fit(model, events).loglik) > 1e-6:
            beaten += 1
            print(f"{model}, seed {seed}: the grid is {excess:.2g} higher", flush=True)
print(f"The grid was higher on {beaten} of {40 * len(MODELS)} data sets.")
