"""The last stage: from `Results` to tables, figures and a page."""
