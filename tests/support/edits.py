from dataclasses import replace


def edited(record, path, change):
    """A copy of nested dataclasses and tuples with `change` applied at a dotted path."""
    name, _, rest = path.partition(".")
    if name.isdigit():
        edit = (lambda value: edited(value, rest, change)) if rest else change
        return tuple(edit(value) if index == int(name) else value for index, value in enumerate(record))
    value = getattr(record, name)
    return replace(record, **{name: edited(value, rest, change) if rest else change(value)})
