"""`dmchain bringup`: the guided first test of a new board."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from ...display import load
from ...errors import InputError
from ...files import make_folder
from ...host.diagnosis.bringup.context import SKIP, Question
from ...host.diagnosis.bringup.procedure import Bringup
from .._common import config_argument, note, out_option, port_option


@click.command()
@config_argument
@port_option
@out_option("report.json")
@click.option("--yes", is_flag=True, help="Ask nothing; the steps that need an answer are skipped.")
def command(config: Path, port: str, out: Path, yes: bool) -> int:
    """Check a new board step by step, and write report.json.

    Exit status: 0 no step failed, 1 one did, 2 bad input.
    """
    bringup = Bringup(load(config), None if yes else _ask, _print_step)
    if (path := make_folder(out) / "report.json").is_dir():
        raise InputError(f"{path} is a folder; name another --out")
    try:
        passed = bringup.run(port, path)
    except EOFError:
        raise InputError(
            f"the input ended at a question; --yes asks none. The report so far is {path}"
        ) from None
    for name, point in bringup.report["open_points"].items():
        verdict = json.dumps(point["verdict"]) if point["settled"] else "not settled"
        if passed or point["settled"]:
            click.echo(
                f"Open point {name}: {verdict} ({point['evidence']})"
                + "".join(f"; set {k}" for k in point["set"])
            )
    results = [step["result"] for step in bringup.report["steps"]]
    counts = ", ".join(f"{results.count(result)} {result}" for result in ("passed", "skipped", "failed"))
    click.echo(f"Steps: {counts}. The report is {path}")
    return 0 if passed else 1


def _print_step(step: dict[str, Any]) -> None:
    click.echo(f"{step['result']:8}{step['name']}: {step['detail']}")
    for cause in step.get("causes", ()):
        click.echo(f"        Likely cause: {cause}")
    for key in step.get("set", ()):
        click.echo(f"        Set {key}")


def _ask(question: Question) -> str:
    """Ask a question on the terminal. The answer may be any unique prefix of a choice.

    Unlike click's prompt, this distinguishes Ctrl-C from the end of the input.
    """
    choices = (*question.choices, SKIP)
    offered = "/".join(choices if question.choices else ("a number", SKIP))
    while True:
        click.echo(f"{question.words} [{offered}] ", nl=False, err=True)
        typed = input().strip().lower()
        if len(matches := [choice for choice in choices if typed and choice.startswith(typed)]) == 1:
            return matches[0]
        with suppress(ValueError):
            number = typed.removesuffix("ma").strip().replace(",", ".")
            if not question.choices and 0 <= float(number) < math.inf:
                return number
        note(f"Answer with one of {offered}.")
