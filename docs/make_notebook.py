"""Write tutorial.ipynb from tutorial.md. Usage: python docs/make_notebook.py"""

import re
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

PAGE = Path(__file__).with_name("tutorial.md")
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook_text():
    page = PAGE.read_text("utf-8").replace(" This page is also [a notebook](tutorial.ipynb).", "")
    parts = re.split(r"^```python\n(.*?)^```\n", page, flags=re.M | re.S)
    cells = [
        (new_code_cell if index % 2 else new_markdown_cell)(part.strip(), id=f"cell-{index}")
        for index, part in enumerate(parts)
    ]
    return nbformat.writes(new_notebook(cells=cells, metadata={"kernelspec": KERNEL})) + "\n"


if __name__ == "__main__":
    PAGE.with_suffix(".ipynb").write_text(notebook_text(), "utf-8")
