"""The one way in which reading C fails."""


class CodeError(Exception):
    """The C is outside the subset, or is not shown to do what the proof is about. The text says how."""


def insist(holds: object, fault: str) -> None:
    if not holds:
        raise CodeError(fault)
