"""How many random cases the tests try: a few in CI, and many more when REGENCLI_THOROUGH is 1."""

import os

IS_THOROUGH = os.environ.get("REGENCLI_THOROUGH") == "1"


def cases(usual, thorough):
    """Return the number of examples, seeds or cuts to try in this run of the tests."""
    return thorough if IS_THOROUGH else usual
