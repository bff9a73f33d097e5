"""What the jobs on a gridded earth model share."""
