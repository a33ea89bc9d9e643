"""Position and attitude from subtitles and MAVLink, at the time of each frame."""
