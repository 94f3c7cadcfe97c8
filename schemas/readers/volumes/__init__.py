"""Values on a regular grid, from any format: the scans, fields and parameters that files give."""

from schemas.readers.volumes.formats import SUFFIXES, open_volume
from schemas.readers.volumes.placing import read_volume
from schemas.readers.volumes.volume import SAME_SIDE_RATIO, Frame, Values, Volume
