"""The checks that judge a workflow or a result. Each gives its findings as messages, and the public call issues them.

About a workflow:

- workflows.py gathers them for the commands, and checks the layout. Start here.
- unused_keys.py: keys that have no effect.
- site.py: a preset's values that do not fit the user's place, the north near a pole, and the sky's noise.
- detector.py: hits by noise, accidental triggers, and the keys of [reconstruction].

About a result:

- tested_range.py: showers outside the footprint's tested range, or from behind the terrain.
- apertures.py, coarse_grid.py: doubtful rows of apertures, and a grid that is too coarse for them or for an exposure.
- rates.py: events beyond the grid or the spectrum, a missed precision, and an optimised layout without a gain.
- scans.py: the points of a scan, and whether its best one is the right choice.

A remark on how an input was read, on a fit, or on what a step had to leave out or assume, stays with that step.
"""
