"""Carry a plan out, batch by batch: samples, prompts, resuming, and what follows a failure."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from instruments.errors import InstrumentError, LinkError, SwitchError, TripError
from instruments.roles import Prompt
from labrig.acquisition.runner import StepFailed, run_step
from labrig.acquisition.session import Session
from labrig.data.events import Notice
from labrig.planning.plan import Batch, Task
from labrig.planning.sequence import Sample

_TRIES = 3


class Sequencer:
    def __init__(self, session: Session, to_do: Iterable[Task], out: Path) -> None:
        """Only the steps `to_do` are measured, and those that were begun in `out` go on."""
        self.failures: list[str] = []
        """Of the steps that were passed over."""
        self._session = session
        self._out = out
        self._mounted: Sample | None = None
        self.to_do = set(to_do)
        """The steps that had not finished before."""
        self._left_s = sum(task.estimate_s for task in self.to_do)

    def run(self, batch: Batch) -> None:
        prompts: list[Prompt] = []
        is_under_way = False
        asked: list[Prompt] = []
        for item in batch.items:
            if isinstance(item, Prompt):
                prompts.append(item)
                continue
            is_under_way = item in self.to_do
            if is_under_way:
                self._mount(batch)
                # A loop that is resumed after its first turn still needs its prompt.
                if item.prompt and not any(item.prompt is one for one in (*asked, *prompts)):
                    prompts.append(item.prompt)
                self._ask(prompts)
                asked += prompts
                self._left_s = max(self._left_s - item.estimate_s, 0.0)
                try:
                    self._run(item, self._out / batch.folder / item.file_name)
                except StepFailed as failure:
                    self._give_up_pixel(batch, item, failure)
                    return
            prompts = []
        if is_under_way:
            self._ask(prompts)

    def _ask(self, prompts: list[Prompt]) -> None:
        for prompt in prompts:
            self._session.rig.darken()
            self._session.rig.ask(prompt)

    def _mount(self, batch: Batch) -> None:
        if batch.sample is self._mounted:
            return
        if batch.mounting:
            self._session.rig.darken(keep_stage=False)
            self._session.rig.ask(batch.mounting)
        self._session.mount(batch.sample.spec, batch.sample.path)
        self._mounted = batch.sample

    def _run(self, task: Task, path: Path) -> None:
        tries = _TRIES if task.on_failure == "retry" else 1
        for tries_left in reversed(range(tries)):
            try:
                run_step(self._session, task.step, path, resume=True, later_s=self._left_s)
                return
            except StepFailed as failure:
                if task.on_failure == "stop":
                    raise
                self._recover()
                if failure.tripped or not tries_left:
                    self.failures.append(str(failure))
                    self._session.notify(Notice(f"{path.name} is passed over."))
                    return
                self._session.notify(Notice(f"{path.name} is tried again."))

    def _give_up_pixel(self, batch: Batch, task: Task, failure: StepFailed) -> None:
        """A dead or shorted pixel must not cost the others. A fault of the rig is raised."""
        pixel, cause = task.step.sample.chosen_pixel, failure.__cause__
        # The subclasses of TripError come from the cell, and not from a protection.
        if not pixel or isinstance(cause, LinkError | SwitchError) or type(cause) is TripError:
            raise failure
        self._recover()
        self.failures.append(str(failure))
        at = batch.items.index(task)
        done, rest = batch.items[:at], batch.items[at + 1 :]
        skipped_s = sum(each.estimate_s for each in self.to_do.intersection(rest))
        self._left_s = max(self._left_s - skipped_s, 0.0)
        self._session.notify(Notice(f"The rest of pixel '{pixel.name}' is skipped."))
        # A later prompt may undo an earlier one, such as a filter that the next pixel would get.
        if any(isinstance(item, Prompt) for item in done):
            self._ask([item for item in rest if isinstance(item, Prompt)])

    def _recover(self) -> None:
        """Raises, and so ends the sequence, unless every source is confirmed off."""
        for instrument in self._session.rig.instruments.values():
            with suppress(InstrumentError):  # the steps to come may not need it
                instrument.connect()
        self._session.rig.darken()
