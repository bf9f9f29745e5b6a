"""An analysis on the terminal."""

from labrig.cli.tables import show_table
from labrig.cli.terminal import console
from labrig.report import mismatch, overview, power_losses, stabilised, voltage_losses
from labrig.report.page import Table
from labrig.workflow.analyze import Analysis


def show(analysis: Analysis) -> None:
    """Warnings on standard error; then the tables, the verdict and the report's path."""
    results, out = analysis.results, console()
    warn(analysis)
    out.print(results.measurements.name + " (simulated)" * results.measurements.simulated)
    if (stacks := overview.stack_table(results)) is not None:
        # Pmax says what the efficiency does, and with it the table is wider than 80 columns.
        kept = [i for i, title in enumerate(stacks.header) if not title.startswith("Pmax")]
        show_table(
            Table([stacks.header[i] for i in kept], [[r[i] for i in kept] for r in stacks.rows])
        )
    if (subcells := overview.subcell_table(results)) is not None:
        show_table(subcells)
    if results.headline is None and (losses := voltage_losses.brief_table(results)):
        show_table(losses)
    for block in mismatch.blocks(results) if results.measured is None else ():
        if isinstance(block, Table):
            show_table(block)
        else:
            out.print(block)
    out.print(overview.verdict(results))
    if power := stabilised.sentence(results):
        out.print(power)
    if losses_sentence := power_losses.sentence(results):
        out.print(losses_sentence)
    if results.headline is None:
        for sentence in results.more:
            out.print(sentence)
    out.print(f"Report: {analysis.report}")


def warn(analysis: Analysis) -> None:
    messages = console(messages=True)
    for sentence in analysis.results.measurements.assumptions:
        messages.print(f"Note: {sentence}")
    for sentence in analysis.results.warnings:
        messages.print(f"Warning: {sentence}")
