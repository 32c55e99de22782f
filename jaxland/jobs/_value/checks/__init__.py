"""The checks of a finished `value` run, whichever model it fitted. docs/checks.md states them."""
