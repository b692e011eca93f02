"""What people read: HTML pages, tables and plots. The pages are laid out in assets/."""
