"""Month-end work: screenings as users see them, and announcements."""
