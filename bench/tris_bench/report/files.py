"""Everything that is written beside results.json. It is all made from that file alone."""

from pathlib import Path

from tris_bench.report.figures import draw_figures
from tris_bench.report.page import render_page
from tris_bench.report.plotting import house_style, save_figure
from tris_bench.report.sheets import write_sheets
from tris_bench.report.writers import write_text
from tris_bench.run.folder import FIGURES_FOLDER
from tris_bench.scoring.results import Results


def write_report(results: Results, folder: Path) -> None:
    write_sheets(results, folder)
    with house_style():
        plots = draw_figures(results)
        for plot in plots:
            save_figure(plot.figure, folder / FIGURES_FOLDER / f"{plot.name}.pdf")
        write_text(folder / "report.html", render_page(results, plots))
