"""What is done when an answer fails the check or lacks the evidence for it."""
