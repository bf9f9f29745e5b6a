"""A pl or pl-iv run to a series of luminescence against photocurrent."""

from dataclasses import replace

from labrig.analysis.reduce import common
from labrig.analysis.reduce.photocurrents import Kind, light_of, photocurrents_A_cm2, points
from labrig.data.measurements import Measurements, PlSeries
from labrig.data.run import Run
from labrig.errors import AnalysisError

_SEEN_SIGMAS = 5.0


def reduce(run: Run, so_far: Measurements) -> Measurements:
    columns, area_cm2 = run.columns, run.sample["area_cm2"]
    is_pl, is_el = points(run, Kind.PL), points(run, Kind.EL_REFERENCE)
    if not is_pl.any():
        raise AnalysisError("it ended before any luminescence was read")
    subcell, read = int(columns["subcell"][is_pl][0]), is_pl | is_el
    signal, sigma = common.lockin_signal_V(run, read, points(run, Kind.BACKGROUND))
    seen = signal > _SEEN_SIGMAS * sigma
    kept, reference = seen & is_pl[read], seen & is_el[read]
    if kept.sum() < 3:
        raise AnalysisError(
            f"the PL of subcell '{run.sample['subcell'][subcell]['name']}' rose above the noise at "
            "fewer than three fluxes; raise max_flux_mA_cm2 or longest_time_constant_s"
        )
    unit, el_A_cm2 = signal.max(), None
    if reference.any():
        unit = signal[reference][-1]
        el_A_cm2 = float(columns["current_A"][read][reference][-1]) / area_cm2
    share = (run.rig["lights"][light_of(run, subcell)]["spot_area_cm2"] or area_cm2) / area_cm2
    if share > 1:
        raise AnalysisError(f"its light's spot is larger than the cell's area of {area_cm2:g} cm²")
    lit_A_cm2 = photocurrents_A_cm2(run, subcell + 1)[subcell, read] / share
    series = PlSeries(
        subcell, lit_A_cm2[kept], signal[kept] / unit, sigma[kept] / unit, share, el_A_cm2
    )
    others = (one for one in so_far.pl if (one.subcell, one.spot_share) != (subcell, share))
    return replace(so_far, pl=(*others, series))
