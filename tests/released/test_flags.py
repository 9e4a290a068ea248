"""Each command still takes every flag that it took in any release."""

import json
from pathlib import Path

import pytest

from regencli.api.commands import options_taken
from regencli.options import flag


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("*/flags.json")), ids=lambda path: path.parent.name)
def test_every_released_flag_is_still_taken(path):
    for command, flags in json.loads(path.read_text()).items():
        assert set(flags.split()) <= set(map(flag, options_taken(command))), command
