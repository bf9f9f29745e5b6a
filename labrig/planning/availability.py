"""The steps of a plan that need an instrument which does not answer."""

from collections.abc import Iterable
from dataclasses import replace

from labrig.acquisition.session import Session
from labrig.errors import MeasurementError
from labrig.planning.plan import SKIP_ADVICE, Plan, Task


def available(session: Session, plan: Plan, to_do: Iterable[Task], skip: bool = False) -> Plan:
    """Raises MeasurementError for such steps among `to_do`, or with `skip` leaves them out.

    The others keep their files' names, so that resuming can fill the gaps later.
    """
    blocked = {task: why for task in to_do if (why := session.why_absent(task.instruments))}
    lines = dict.fromkeys(
        f"{task.step.procedure.NAME} cannot run. {why}" for task, why in blocked.items()
    )
    rest = plan.without(blocked)
    if blocked and not (skip and rest.tasks):
        raise MeasurementError("\n".join([*lines, SKIP_ADVICE] if rest.tasks else lines))
    return replace(rest, notes=(*(f"Left out: {line}" for line in lines), *plan.notes))
