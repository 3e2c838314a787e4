"""What a workflow is. The package loading/ makes one from a file.

- resolved.py: `Workflow`, which builds the model from the keys. Start here.
- schema.py, site_keys.py, detector_keys.py, particle_keys.py: the keys, and the values that each may have.
- layers.py, presets.py: how a preset, included files and the workflow file are merged.
- grid.py, fiducial.py: the showers for which the efficiency is computed.
- place.py, sky_noise.py: the place on Earth, and the noise of the sky above it.
- trigger.py: whether the antennas and a particle array can trigger, and the accidental rate.
- own_footprint.py: a user's own footprint class.
- description.py: a workflow in words.
"""
