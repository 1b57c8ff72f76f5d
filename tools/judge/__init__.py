"""The judge of any pmm.c: see docs/judge.md."""
