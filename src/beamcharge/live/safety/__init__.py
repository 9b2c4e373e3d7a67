"""Whether a beam may be on, and ending it when it may not. docs/safety.md has the rules."""
