"""The `gramsvd bench` command. workloads.py lists what is measured, and runner.py measures it."""
