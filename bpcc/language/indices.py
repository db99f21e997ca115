"""`[k]` and `[k+1]` after a name, as one token each."""

import re

from bpcc.language.diagnostics import Refusal
from bpcc.language.tokens import Token

_INDEX = re.compile(r"\[[kn](?:([-+][0-9]{1,3}))?\]")


def with_indices(tokens: list[Token]) -> list[Token]:
    """An INDEX token's text is how many samples ahead it is."""
    found: list[Token] = []
    place = 0
    while place < len(tokens):
        token, length = tokens[place], 1
        name = found[-1].text if found and found[-1].kind == "NAME" else "state"
        if token.kind == "OPEN_LIST" and name.lower() not in ("state", "in"):
            group = tokens[place : place + 5]
            if match := _INDEX.match("".join(part.text for part in group)):
                length = 5 if match[1] else 3
                token = Token("INDEX", str(int(match[1] or 0)), token.span.through(group[length - 1].span))
        found.append(token)
        place += length
    return found


def refuse_other_samples(tokens: list[Token]) -> None:
    for place, token in enumerate(tokens):
        if token.kind == "INDEX" and token.text not in ("0", "1"):
            name = tokens[place - 1]
            raise Refusal(
                f"`{name.text}{token.span.excerpt}` is neither this sample nor the next",
                f"give each older value a state of its own, as in `old_{name.text}[k+1] = {name.text}[k]`",
                name.span.through(token.span),
            )
