from labrig.cli.rig_options import RigFile
from labrig.cli.terminal import Json, console, print_json


def command(rig: RigFile, as_json: Json = False) -> None:
    """Switch every source off, and confirm it."""
    from instruments.safety import unconfirmed_sentence
    from labrig.acquisition.console import stop_on_signals
    from labrig.acquisition.prompts import terminal_ask
    from labrig.cli.progress import watching
    from labrig.errors import MeasurementError
    from labrig.safety.safe import make_rig_safe

    with watching(as_json=False) as (notify, clock), stop_on_signals(clock):
        doubts = make_rig_safe(rig, terminal_ask(clock), notify)
        if as_json:
            print_json({"safe": not doubts, "unconfirmed": doubts})
        if doubts:
            raise MeasurementError(unconfirmed_sentence(doubts))
    if not as_json:
        console().print("Every source is off.")
