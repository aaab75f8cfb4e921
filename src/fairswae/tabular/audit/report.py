"""An audit of codes as a table, a figure and a page."""

import base64
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from fairswae._support.files import write_json, write_text
from fairswae._support.notebooks import html_table
from fairswae.formats.tables.spreadsheet import write_csv
from fairswae.reports.comparison import BLANK, printable
from fairswae.reports.figures import COLUMN, legend_above, marks, paper_style, save_vectors

RAW = "raw columns"
TITLES = {
    "auc_linear": "Linear AUC",
    "auc_boosted": "Boosted AUC",
    "auc_neural": "Neural AUC",
    "accuracy": "Accuracy",
    "r2": "R²",
    "parity_gap": "Parity gap",
    "odds_gap": "Odds gap",
    "neighbours_kept": "Neighbours kept",
}
CAVEAT = (
    "A stronger probe may find more. Encoding one row many times averages the noise away. "
    "Equal treatment of groups is not fairness to each person."
)


@dataclass(frozen=True, repr=False)
class Audit:
    """What `audit_codes` found. Print it, or take `audit["codes"]["leak"]`, the best probe's AUC."""

    #: One object for each set of codes. Beside each figure is its 95% interval, under NAME_interval.
    results: list[dict[str, Any]]

    def __getitem__(self, name: str) -> dict[str, Any]:
        return {result["name"]: result for result in self.results}[name]

    def __repr__(self) -> str:
        rows = [["", *(TITLES[key] for key in self._keys)]]
        for name, cells in self._cells():
            rows += [[name, *(value for value, _ in cells)], ["", *(interval for _, interval in cells)]]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]
        return "\n".join([*lines, "", *(textwrap.fill(note, 100) for note in self._notes())])

    def _repr_html_(self) -> str:
        rows = [[name, *(f"{value} [{ends}]" if ends else value for value, ends in own)] for name, own in self._cells()]
        return html_table(" ".join(self._notes()), ["", *(TITLES[key] for key in self._keys)], rows)

    @paper_style()
    def figure(self) -> Figure:
        """The trade-off: what is kept of the target, or else of the neighbours, against the best probe's AUC."""
        choices = ("accuracy", "r2", "neighbours_kept")
        kept = next((key for key in choices if all(result.get(key) is not None for result in self.results)), None)
        figure = Figure(figsize=(COLUMN, 2.4 if kept else 0.8 + 0.2 * len(self.results)), layout="constrained")
        axes, handles = figure.subplots(), []
        for place, (result, colour, marker) in enumerate(zip(self.results, *marks(len(self.results)), strict=True)):
            x, y = result["leak"], result[kept] if kept else -place
            axes.plot(result["leak_interval"], [y, y], color=colour, linewidth=1)
            axes.plot([x, x], result[f"{kept}_interval"] if kept else [y, y], color=colour, linewidth=1)
            handles += axes.plot(x, y, marker, color=colour, markersize=4)
        guides: dict[str, Any] = {"color": "0.5", "linestyle": ":", "linewidth": 0.8}
        axes.axvline(0.5, **guides)
        axes.set_xlabel("Best probe's AUC for the group (0.5 is guessing)")
        if kept:
            axes.axhline(self.results[0].get("majority", 0), **guides)
            axes.set_ylabel(TITLES[kept] if kept == "neighbours_kept" else f"{TITLES[kept]} on the target")
        else:
            axes.set(yticks=[], ylim=(0.5 - len(self.results), 0.5))
        names = [printable(result["name"]) for result in self.results]
        figure.set_figheight(figure.get_figheight() + legend_above(figure, handles, names))
        return figure

    @property
    def _keys(self) -> list[str]:
        return [key for key in TITLES if any(key in result for result in self.results)]

    def _cells(self) -> list[tuple[str, list[tuple[str, str]]]]:
        def cell(result: dict[str, Any], key: str) -> tuple[str, str]:
            if result.get(key) is None:
                return BLANK, ""
            return f"{result[key]:.3f}", "{:.3f}–{:.3f}".format(*result[f"{key}_interval"])

        return [(printable(result["name"]), [cell(result, key) for key in self._keys]) for result in self.results]

    def _notes(self) -> list[str]:
        first = self.results[0]
        notes = [
            f"Probes were fitted on {first['fitted_rows']:,} rows and scored on {first['scored_rows']:,} others. "
            "Each figure has its 95% interval. An AUC of 0.5 is guessing, and 1 gives the group away."
        ]
        if "majority" in first:
            notes[0] += f" Always predicting the commonest class has an accuracy of {first['majority']:.3f}."
        for result in self.results if len(first["groups"]) > 2 else []:
            auc, group = max(zip(result["group_auc"], result["groups"], strict=True))
            notes.append(
                printable(f"The AUCs of {result['name']} are means. The most readable group is {group}, at {auc:.3f}.")
            )
        for result in (result for result in self.results if result.get("neighbours_kept_worst", 1) < 1):
            worst = result["neighbours_kept_worst"]
            group = result["groups"][result["group_neighbours_kept"].index(worst)]
            notes.append(
                printable(
                    f"Of a row's ten nearest neighbours in its own group, {result['name']} keeps "
                    f"{result['neighbours_kept']:.3f}, and in group {group} {worst:.3f}."
                )
            )
        for result in (result for result in self.results if result.get("parity_bound") is not None):
            name, bound = printable(result["name"]), math.ceil(1000 * result["parity_bound"]) / 1000
            notes.append(f"With 95% confidence, no model of the codes of {name} has a parity gap above {bound:.3f}.")
        return [*notes, CAVEAT]


def audits_of(results: Sequence[dict[str, Any]]) -> list[Audit]:
    """The results of `evaluate`, with those that were scored on the same rows together, under their raw columns."""
    alike: dict[str, list[dict[str, Any]]] = {}
    for result in results:
        alike.setdefault(result["data_digest"], [result["raw"]]).append(result)
    return [Audit(own) for own in alike.values()]


def write_audits(results: Sequence[dict[str, Any]], folder: Path) -> None:
    """Write metrics.json, audit.csv, the figures and report.html."""
    write_json(folder / "metrics.json", list(results))
    audits, parts = audits_of(results), []
    keys = [key for key in ("leak", *TITLES) if any(key in result for result in results)]
    rows = (
        [
            result["name"],
            *(cell for key in keys for cell in (result.get(key), *(result.get(f"{key}_interval") or [None] * 2))),
            result.get("parity_bound"),
        ]
        for audit in audits
        for result in audit.results
    )
    header = ["name", *(f"{key}{end}" for key in keys for end in ("", "_low", "_high")), "parity_bound"]
    write_csv(folder / "audit.csv", header, rows)
    for number, audit in enumerate(audits, 1):
        drawing = save_vectors(audit.figure, folder / "figures" / f"tradeoff{f'_{number}' * (number > 1)}")
        titles, picture = [TITLES[key] for key in audit._keys], base64.b64encode(drawing).decode()
        parts.append({"titles": titles, "rows": audit._cells(), "notes": audit._notes(), "picture": picture})
    environment = Environment(loader=PackageLoader("fairswae.reports"), autoescape=True, undefined=StrictUndefined)
    write_text(folder / "report.html", environment.get_template("audit.html").render(parts=parts))
