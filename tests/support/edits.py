from dataclasses import replace


def edited(record, path, change):
    """Nested dataclasses and tuples with `change` applied at a dotted path. A design gets new C."""
    name, _, rest = path.partition(".")
    if name.isdigit():
        edit = (lambda value: edited(value, rest, change)) if rest else change
        return tuple(edit(value) if index == int(name) else value for index, value in enumerate(record))
    value, unshipped = getattr(record, name), {"shipped": None} if hasattr(record, "shipped") else {}
    return replace(record, **unshipped, **{name: edited(value, rest, change) if rest else change(value)})
