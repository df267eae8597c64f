"""Each job from start to end: open, compute, write, publish. The API and the commands both call these."""
