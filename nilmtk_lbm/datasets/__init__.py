"""From NILMTK's data sets and meter groups to frames of watts. NILMTK is imported only on use."""

from nilmtk_lbm.datasets.files import building_numbers, opened
from nilmtk_lbm.datasets.frames import dataset_frames, group_frames
from nilmtk_lbm.datasets.installation import import_nilmtk, version_advice
from nilmtk_lbm.datasets.plugs import USUAL_APPLIANCES, Plug, choose_plugs, members, plug_of, plugs_in
from nilmtk_lbm.datasets.power import ac_type_of, load_mains, timeframe_of

__all__ = [
    "Plug",
    "USUAL_APPLIANCES",
    "ac_type_of",
    "building_numbers",
    "choose_plugs",
    "dataset_frames",
    "group_frames",
    "import_nilmtk",
    "load_mains",
    "members",
    "opened",
    "plug_of",
    "plugs_in",
    "timeframe_of",
    "version_advice",
]
