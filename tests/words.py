"""The words that no output of a case of ratings may have."""

import json
import re

OF_SIZES = (
    r"\bmm\b|millimet|crack|\bsizes?\b|detect|nothing (more |new )?(is )?found|no.finding|"
    r"continuous|damage|flaw|physics|measur|precaution"
)
OF_FAILURE = r"\bfail|_fail|risk|collapse|reliability|surviv|safety|hazard"


def check_words(output, can_fail=False):
    """``output`` is a text, or anything that JSON can hold."""
    text = output if isinstance(output, str) else json.dumps(output)
    pattern = OF_SIZES if can_fail else f"{OF_SIZES}|{OF_FAILURE}"
    found = re.finditer(pattern, text := " ".join(text.split()), re.IGNORECASE)
    places = [text[max(one.start() - 40, 0) : one.end() + 40] for one in found]
    assert not places, places
