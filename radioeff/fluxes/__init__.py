"""From apertures to exposure, selected events and flux."""
