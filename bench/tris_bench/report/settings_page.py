"""Prints docs/settings.md, from the fields of `Scenario` and the registered tasks."""

import json

from tris_gym import MEASURES, TASKS, Scenario

_INTRODUCTION = """\
# Settings

Every field of `Scenario` is a keyword of `gym.make`, a name for `--set` and `--sweep`, and a key in
a [scenario file](channels.md#scenario-files). An interval is `[lowest, highest]`, or one value for
both. Distances are along the ground. `python -m tris_bench.report.settings_page` writes this page.
"""


def settings_page() -> str:
    lines = [_INTRODUCTION, "| field | default | meaning |", "|---|---|---|"]
    for name, field in Scenario.model_fields.items():
        lines.append(f"| `{name}` | {_shown(field.default)} | {field.description} |")
    lines += [
        "",
        "## Settings of measures",
        "",
        "| setting | measure | default | meaning |",
        "|---" * 4 + "|",
    ]
    lines += [
        f"| `{name}` | `{measure.name}` | {each.default:g} | {each.description} |"
        for measure in MEASURES.values()
        for name, each in measure.settings.items()
    ]
    lines += ["", "## What each id changes", "", "| id | settings |", "|---|---|"]
    for env_id, settings in TASKS.items():
        changes = ", ".join(f"`{name}` = {_shown(value)}" for name, value in settings.items())
        lines.append(f"| `{env_id}` | {changes or 'none'} |")
    return "\n".join(lines) + "\n"


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, dict):
        return ", ".join(
            f"`{name}` {'in ' * isinstance(each, tuple)}{_shown(each)}"
            for name, each in value.items()
        )
    if isinstance(value, float):
        return f"{value:g}"
    return "unset" if value is None else json.dumps(value)


if __name__ == "__main__":
    print(settings_page(), end="")
