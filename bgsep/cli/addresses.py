"""Keep passwords from the parser, which quotes its arguments in errors."""

import re
from collections.abc import Sequence

from bgsep.video.live_input import Address, is_address


def masked(arguments: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """The arguments with each address as it may be shown, and the way back from that to the address."""
    safe, originals = [], {}
    for argument in arguments:
        flag = match[0] if (match := re.match(r"--[\w-]+=", argument)) else ""
        value = argument.removeprefix(flag)
        shown = str(Address(value)) if is_address(value) else value
        originals[shown] = value
        safe.append(flag + shown)
    return safe, originals
