"""report.html: one file, with no script and nothing to fetch."""

import base64
import io

import jinja2

from tris_bench.report import text
from tris_bench.report.figures import Plot
from tris_bench.scoring.results import Results
from tris_gym import Scenario


def render_page(results: Results, plots: list[Plot]) -> str:
    loader = jinja2.PackageLoader("tris_bench.report", ".")
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    defaults, settings = Scenario().stored(), results.plan.setup.settings
    return templates.get_template("page.html").render(
        results=results,
        text=text,
        plots=[(plot, _embedded(plot)) for plot in plots],
        changed={name for name, value in settings.items() if defaults.get(name) != value},
    )


def _embedded(plot: Plot) -> str:
    picture = io.BytesIO()
    plot.figure.savefig(picture, format="svg")
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
