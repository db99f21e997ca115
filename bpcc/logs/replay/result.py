"""A replay as the API hands it out: its outcome, as text, a picture or a table."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from bpcc.building.destinations import check_destinations, plot_format
from bpcc.building.output import write_file
from bpcc.logs.replay.outcome import Outcome
from bpcc.logs.replay.summary import summary_text


@dataclass(frozen=True)
class Replay(Outcome):
    def summary(self) -> str:
        return summary_text(self)

    def write_plot(self, path: str | PathLike[str]) -> None:
        """PNG, SVG or PDF, by the file's ending."""
        from bpcc.logs.replay.plot import plot_bytes

        check_destinations([Path(path)], self._inputs())
        write_file(Path(path), plot_bytes(self, plot_format(Path(path))))

    def write_csv(self, path: str | PathLike[str]) -> None:
        """One row for each row of the log that was used. It holds numbers and fixed names only."""
        check_destinations([Path(path)], self._inputs())
        log, found = self.log, self.findings
        signals = {"y": log.y, "u": log.u}
        if not self.plant.is_single_loop:
            signals = {
                f"{kind}{n}": column
                for kind, values in signals.items()
                for n, column in enumerate(values.T, 1)
            }
            signals["worst_sensor"] = found.sensor + 1
        columns = {
            "time_s": log.time,
            "line": log.lines,
            **signals,
            **{name: getattr(found, name) for name in ("innovation", "allowed", "bound")},
            **{name: getattr(found, name) for name in ("steps_in", "contradicts", "judged")},
            "fit_share": self.param_fit.shares if self.param_fit else np.full(len(log.y), np.nan),
        }
        rows = np.column_stack(list(columns.values()))[log.lines > 0]
        pattern = ",".join(["%.12g"] * (2 + len(signals)) + ["%.6g"] * 7) + "\n"
        body = "".join(pattern % tuple(row) for row in rows).replace("nan", "")
        write_file(Path(path), ",".join(columns) + "\n" + body)

    def _inputs(self) -> list[Path]:
        return [Path(self.log.filename), Path(self.plant.filename)]
