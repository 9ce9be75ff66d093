"""Head models and inverse solutions."""
