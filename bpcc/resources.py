"""Where the grammar and the templates are."""

from pathlib import Path


def resource_folder(name: str) -> Path:
    """A wheel holds these folders inside the package; a checkout holds them beside it."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name


# Inlined, arithmetic on ranges takes a fifth more of an AVR's flash and stack.
NO_INLINING = """#if defined(__AVR__) && defined(__GNUC__)
#define inline __attribute__((noinline))
#endif
"""


def c_origins() -> dict[str, str]:
    """The text of all that decides what the C says: its templates, and the code that writes a step."""
    found = {f"c/{path.name}": path for path in (resource_folder("templates") / "c").glob("*.j2")}
    package = Path(__file__).parent
    found |= {path.relative_to(package).as_posix(): path for path in package.glob("**/step/**/*.py")}
    return {name: found[name].read_text("utf-8") for name in sorted(found)}


def arithmetic_guards(precision: str) -> list[str]:
    """Each released edition of the lines that stop a compiler with the wrong arithmetic, the newest last."""
    paths = (Path(__file__).parent / "checker/audit/guards").glob(f"{precision}.*.h")
    return [path.read_text("utf-8") for path in sorted(paths, key=lambda path: int(path.suffixes[0][1:]))]
