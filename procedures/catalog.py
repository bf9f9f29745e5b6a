"""Every procedure that a user can name. A new one is added here."""

from procedures.absolute_el import AbsoluteEl
from procedures.base import RigProcedure
from procedures.coupling import Coupling
from procedures.el import ElSpectrum, ElSweep
from procedures.eqe import Eqe
from procedures.iv import DarkIv, LightIv
from procedures.mpp import Mpp
from procedures.pl import Pl
from procedures.pl_iv import PlIv
from procedures.pulsed_voc import PulsedVoc
from procedures.spectrometric import Spectrometric
from procedures.suns_voc import SunsVoc

PROCEDURES: dict[str, type[RigProcedure]] = {
    procedure.NAME: procedure
    for procedure in (
        DarkIv,
        LightIv,
        Mpp,
        ElSpectrum,
        ElSweep,
        Eqe,
        AbsoluteEl,
        Coupling,
        Pl,
        PulsedVoc,
        PlIv,
        Spectrometric,
        SunsVoc,
    )
}
