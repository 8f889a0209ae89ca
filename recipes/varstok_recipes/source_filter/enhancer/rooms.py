"""Impulse responses of rooms that are simulated from their walls. Each starts with its direct sound."""

import numpy as np

from varstok.codecs.source_filter.signal.layout import SAMPLE_RATE
from varstok_recipes.data.seeds import log_uniform

SMALLEST_ROOM, LARGEST_ROOM = (1.3, 2.0, 2.2), (7.0, 12.0, 3.5)
"""In metres: from a bathroom or a corridor to a classroom."""
DISTANCES = (0.1, 3.0)
"""In metres, from the mouth to the microphone."""
ABSORPTION = (0.06, 0.5)
OCTAVES = (125, 250, 500, 1_000, 2_000, 4_000, 8_000)
WALL_MARGIN = 0.15
REFLECTIONS = 30
"""The time grows with the cube of this. It cuts off a live room's late tail, which the statistical rooms supply."""
LEAD_SAMPLES = 20


def shoebox_room(random: np.random.Generator) -> np.ndarray:
    """A rectangular room by the image-source method (Allen and Berkley, 1979), whose early echoes colour a voice."""
    import pyroomacoustics  # no other stage needs it

    size = log_uniform(random, SMALLEST_ROOM, LARGEST_ROOM)
    mouth = random.uniform(WALL_MARGIN, size - WALL_MARGIN)
    direction = random.normal(size=3) * (1, 1, 0.4)
    microphone = mouth + log_uniform(random, *DISTANCES) * direction / np.linalg.norm(direction)
    microphone = microphone.clip(WALL_MARGIN / 2, size - WALL_MARGIN / 2)
    absorbed = log_uniform(random, *ABSORPTION) * np.exp(random.normal(0.08, 0.2, len(OCTAVES)).cumsum() - 0.3)
    walls = pyroomacoustics.Material({"coeffs": list(absorbed.clip(max=0.9)), "center_freqs": list(OCTAVES)})
    room = pyroomacoustics.ShoeBox(size, SAMPLE_RATE, materials=walls, max_order=REFLECTIONS)
    room.add_source(mouth).add_microphone(microphone)
    pyroomacoustics.constants.set("num_threads", 1)  # clips are already shared among the cores
    room.compute_rir()
    flight = int(np.linalg.norm(microphone - mouth) / room.c * SAMPLE_RATE)
    return room.rir[0][0][flight + pyroomacoustics.constants.get("frac_delay_length") // 2 - LEAD_SAMPLES :]
