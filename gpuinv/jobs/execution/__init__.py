"""How a job is carried out: its folder, its record of finished pieces, and its workers."""
