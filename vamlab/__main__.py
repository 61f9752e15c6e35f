"""`python -m vamlab`."""

import sys

from vamlab.cli import main

sys.exit(main())
