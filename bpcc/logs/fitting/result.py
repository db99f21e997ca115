"""A fit as the API hands it out: a spec, a summary and a picture."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from bpcc.building.destinations import check_destinations, plot_format
from bpcc.building.output import write_file
from bpcc.language.diagnostics import Refusal
from bpcc.language.parser import parse
from bpcc.logs.fitting.outcome import Outcome
from bpcc.logs.fitting.summary import summary_text
from bpcc.model.front_end.settings import controller_name


@dataclass(frozen=True)
class Fit(Outcome):
    def summary(self) -> str:
        return summary_text(self)

    def write(self, path: str | PathLike[str]) -> None:
        """The new spec, with the old one's line ends. It never replaces the old spec or a log."""
        check_destinations([Path(path)], self._inputs())
        old = Path(self.given.filename)
        has_returns = old.is_file() and b"\r\n" in old.read_bytes().replace(b"\0", b"")
        text = self.text
        try:
            controller_name(parse(text, str(path)))
        except Refusal:
            # The file's name is no C name, as with `new.bpc`.
            text += f"controller {self.given.name}\n"
        write_file(Path(path), text.replace("\n", "\r\n") if has_returns else text)

    def write_plot(self, path: str | PathLike[str]) -> None:
        """PNG, SVG or PDF, by the file's ending."""
        from bpcc.logs.fitting.plot import plot_bytes

        check_destinations([Path(path)], self._inputs())
        write_file(Path(path), plot_bytes(self, plot_format(Path(path))))

    def _inputs(self) -> list[Path]:
        paths = [Path(self.given.filename), *(Path(log.filename) for log in self.logs)]
        return [path for path in paths if path.exists()]
