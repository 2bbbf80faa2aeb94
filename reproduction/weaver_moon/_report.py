"""report.html: one page that needs no network."""

import base64
import re
from importlib.resources import files

import jinja2

import perishables
from weaver_moon import _account, _claim_checks, _conclusions, _findings, _switches
from weaver_moon._errata import errata
from weaver_moon._evidence import Evidence
from weaver_moon._published import as_printed
from weaver_moon._study import READINGS
from weaver_moon._verdicts import RECOMPUTED, VERDICTS, by_column, why_no_plan


def report_html(evidence: Evidence, png: bytes) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"amount": _amount, "as_printed": as_printed, "why": why_no_plan}
    page = environment.from_string(
        files("weaver_moon").joinpath("report.html.j2").read_text("utf-8")
    )
    cells, claims = evidence.cells, evidence.claims
    conflicts = {
        c.scenario: c.result for c in cells if (c.reading, c.verdict) == ("recovered", "no-plan")
    }
    gaps = [cell.result.gap for cell in cells if cell.result.revenue is not None]
    in_tables = claims["where"].str.startswith("Table")
    html = page.render(
        vars(evidence),
        readings=list(READINGS),
        verdicts=VERDICTS,
        recomputed=RECOMPUTED,
        by_column=by_column,
        findings=_findings,
        switches=_switches,
        caveat=_account.CAVEAT,
        scope=_conclusions.SCOPE,
        claims=claims[~in_tables],
        rates=claims[in_tables],
        claim_checks=_claim_checks,
        conflicts=conflicts,
        errata=errata(evidence.study),
        widest_gap=None if None in gaps else max((gap or 0.0 for gap in gaps), default=0.0),
        png=base64.b64encode(png).decode(),
        version=perishables.__version__,
    )
    html = re.sub(r"\b([ηωk]) = ", "\\1\u00a0=\u00a0", html)  # keep "η = 0" on one line
    return re.sub(r"\bR_(cont|post|ante)\b", r"R<sub>\1</sub>", html)


def _amount(value: float | str | None, form: str = ",.0f") -> str:
    if value is None or isinstance(value, str):
        return value or ""
    text = format(value, form).replace("-", "−")
    return "0" if text in ("+0", "−0") else text
