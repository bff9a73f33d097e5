"""Full-waveform inversion for velocity."""
