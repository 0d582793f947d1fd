"""What starts by itself: the files of the inbox, and the closes and screenings that are due."""
