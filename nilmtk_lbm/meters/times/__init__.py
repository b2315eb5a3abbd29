"""Stage 3: read each row's time, and place it in UTC."""
