"""The steps of a plan that need an instrument which does not answer."""

from collections.abc import Iterable
from dataclasses import replace

from labrig.acquisition.session import Session
from labrig.errors import MeasurementError
from labrig.planning.plan import SKIP_ADVICE, Plan, Task
from procedures.lit import Lit


def available(session: Session, plan: Plan, to_do: Iterable[Task], skip: bool = False) -> Plan:
    """Raises MeasurementError for such steps among `to_do`, or with `skip` leaves them out.

    The others keep their files' names, so that resuming can fill the gaps later.
    """
    to_do = dict.fromkeys(to_do)
    blocked = {task: why for task in to_do if (why := session.why_absent(task.instruments))}
    for batch in plan.batches:
        if all(task in blocked for task in batch.tasks if task.is_eqe):
            stranded = (task for task in batch.tasks if task in to_do and _needs_eqe_step(task))
            blocked |= dict.fromkeys(stranded, "It sets its lights from the eqe step before it.")
    lines = dict.fromkeys(
        f"{task.step.procedure.NAME} cannot run. {why}" for task, why in blocked.items()
    )
    rest = plan.without(blocked)
    if blocked and not (skip and rest.tasks):
        raise MeasurementError("\n".join([*lines, SKIP_ADVICE] if rest.tasks else lines))
    return replace(rest, notes=(*(f"Left out: {line}" for line in lines), *plan.notes))


def _needs_eqe_step(task: Task) -> bool:
    procedure = task.step.procedure
    needs_eqe = issubclass(procedure, Lit) and procedure.NEEDS_EQE
    return task.awaits_eqe and needs_eqe and not task.step.sample.eqe_file
