"""Giving a scenario's verdict: in words, in JSON, as JUnit XML, and by the exit status."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from ffrt.cli.files import write_whole
from ffrt.cli.printing import print_table
from ffrt.config.expectations import Finding
from ffrt.config.schema import Config
from ffrt.errors import InputError, RunError


def require_expectations(config: Config, junit: Path | None) -> None:
    if junit and not config.scenario.expect:
        with config.blamed():
            raise InputError("scenario.expect is missing, so --junit would have nothing to report.")


def verdict_json(findings: Sequence[Finding]) -> dict[str, object]:
    if not findings:
        return {}
    outcomes = {each.outcome for each in findings}
    expect = {
        each.key: {"value": each.value, **each.bounds.model_dump(exclude_none=True), "outcome": each.outcome}
        for each in findings
    }
    return {"expect": expect, "passed": "failed" not in outcomes if outcomes != {"skipped"} else None}


def print_verdict(findings: Sequence[Finding]) -> None:
    print_table(("expected", "outcome", ""), ((each.key, each.outcome, each.words) for each in findings))


def conclude(
    findings: Sequence[Finding], junit: Path | None, suite: str, seconds: float, error: str | None = None
) -> None:
    """Raise `RunError` for a miss, or with `error` if the run itself went wrong."""
    if junit:
        write_whole(junit, _junit(findings, suite, seconds, error))
    if error:
        raise RunError(error)
    if failed := [f"{each.key}: {each.words}." for each in findings if each.outcome == "failed"]:
        raise RunError("\n".join(["The scenario failed.", *failed]))


def _junit(findings: Sequence[Finding], name: str, seconds: float, error: str | None) -> bytes:
    cases = [(each.key, {"failed": "failure", "skipped": "skipped"}.get(each.outcome), each.words) for each in findings]
    cases += [("the run", "error", error)] if error else []
    tags, name = [tag for _, tag, _ in cases], "".join(filter(str.isprintable, name))
    counts = {
        "tests": len(tags),
        "failures": tags.count("failure"),
        "errors": tags.count("error"),
        "skipped": tags.count("skipped"),
    }
    suites = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        suites, "testsuite", {key: str(each) for key, each in counts.items()}, name=name, time=f"{seconds:.3f}"
    )
    for key, tag, words in cases:
        case = ElementTree.SubElement(suite, "testcase", classname=name, name=key)
        if tag:
            ElementTree.SubElement(case, tag, message=words)
        ElementTree.SubElement(case, "system-out").text = words
    ElementTree.indent(suites)
    content: bytes = ElementTree.tostring(suites, "utf-8", xml_declaration=True)
    return content + b"\n"
