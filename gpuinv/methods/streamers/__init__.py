"""Towed streamers: crossline reconstruction, deghosting and repeatability."""
