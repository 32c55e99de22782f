"""`python -m jaxland` is the `jaxland` command."""

import sys

from jaxland.cli import main

sys.exit(main())
