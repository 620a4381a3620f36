"""Tokens that spaces do not delimit, as in ``T:*identity`` and ``R: 0 : * : * : * - 5``.

pomdp-solve ends a token wherever another can begin, and takes a sign as a token of its own. Few
files rely on that, so the text is first split at spaces, and only spaced anew if it needs to be.
"""

import re

import numpy as np

from dbnpomdp.formats.cassandra.tokens import COLON, STAR, Tokens, tokenise

_PART = re.compile(r"[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?|[A-Za-z][\w-]*|\*|[+-]$", re.ASCII)
_WORD = re.compile(r"[^\s:]+")
_LOOSE_SIGN = re.compile(r"(?<![^\s:])([+-])(\s+)(?=\.?\d)")


def respaced(tokens: Tokens) -> Tokens:
    """``tokens``, with run-together ones apart and each sign on its number. Lines do not move."""
    spaced = {
        word: " ".join(parts)
        for word in tokens.words[STAR + 1 :]
        if "".join(parts := _PART.findall(word)) == word and (len(parts) > 1 or word in "+-")
    }
    if not spaced:
        return tokens
    # A name such as '2nd' or 'a+b' is beyond the format, but it is plain once it is declared.
    names = _declared_names(tokens)
    if spaced.keys() <= names:
        return tokens
    spaced = {word: parts for word, parts in spaced.items() if word not in names}
    text = _WORD.sub(lambda word: spaced.get(word[0], word[0]), tokens.text)
    return tokenise(_LOOSE_SIGN.sub(lambda m: m[0] if m[1] in names else m[2] + m[1], text))


def _declared_names(tokens: Tokens) -> set[str]:
    """The words between ``states:``, or the like, and the keyword of the next statement."""
    words, kinds = tokens.words, tokens.kinds
    colons = np.append(np.flatnonzero(kinds == COLON), tokens.count + 1)
    lists = [k for k, w in enumerate(words) if w.lower() in ("states", "actions", "observations")]
    names: set[str] = set()
    for i in np.flatnonzero(np.isin(kinds[colons[:-1] - 1], lists)):
        keyword = colons[i + 1] - 1
        keyword -= words[kinds[keyword]].lower() in ("include", "exclude")
        names.update(words[kind] for kind in kinds[colons[i] + 1 : keyword].tolist())
    return names
