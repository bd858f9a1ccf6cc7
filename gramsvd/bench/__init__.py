"""The `gramsvd bench` command. Each suite is a module with `run(session)` and `report(rows)`."""
