"""Each kernel has the signature and the result of its twin."""

from universes.kernels import match_packets as match_packets
from universes.kernels import merge_records as merge_records
from universes.kernels import store_levels as store_levels

from .twins import dither as dither
from .twins import draw_picture as draw_picture
from .twins import extract_white as extract_white
from .twins import gather as gather
from .twins import look_up as look_up
from .twins import look_up_bytes as look_up_bytes
from .twins import mix_whites as mix_whites
from .twins import round_levels as round_levels
from .twins import scale_bytes as scale_bytes
from .twins import scale_with_carry as scale_with_carry
from .twins import sum_bytes as sum_bytes

# The CRC-32 of the source that it was compiled from.
SOURCE_CRC: int
