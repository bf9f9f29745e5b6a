"""What the procedures that read only the cell's current and voltage share."""

from pymeasure.experiment import FloatParameter

from procedures.base import RigProcedure

_EXCHANGES_S = 0.025


class Electrical(RigProcedure):
    """It reads the source-measure unit alone."""

    delay_s = FloatParameter(
        "Delay", units="s", minimum=0, maximum=3600, default=0.02, description="Before each reading"
    )
    nplc = FloatParameter(
        "Integration time",
        minimum=0.01,
        maximum=10,
        default=1,
        description="In cycles of the mains (NPLC); whole cycles reject its hum",
    )

    def startup(self) -> None:
        super().startup()
        self.rig.cell_nplc = self.nplc

    def shutdown(self) -> None:
        self.rig.cell_nplc = 1.0
        super().shutdown()

    @property
    def point_s(self) -> float:
        return _EXCHANGES_S + self.delay_s + self.nplc / self.rig.mains_Hz
