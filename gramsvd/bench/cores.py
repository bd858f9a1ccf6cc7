"""The thread counts of the cores suite, and its table of gains."""

from gramsvd.bench import figures
from gramsvd.bench.session import Row
from gramsvd.bench.table import Table, number


def thread_counts(most: int) -> list[int]:
    """The powers of two below `most`, and `most` itself."""
    return [*(1 << power for power in range((most - 1).bit_length())), most]


def by_work(rows: list[Row]) -> dict[str, list[Row]]:
    return {row["work"]: [x for x in rows if x["work"] == row["work"]] for row in rows}


def tables(rows: list[Row]) -> list[Table]:
    lines = []
    for name, runs in by_work(rows).items():
        ours, theirs = figures.seconds(runs[0])
        for row in runs:
            our_ms, peer, their_ms = figures.times(row)
            our_gain = number(ours / figures.seconds(row)[0])
            their_gain = number(theirs / figures.seconds(row)[1])
            start = [name if row is runs[0] else "", str(row["threads"])]
            ratio = figures.value(row)[0]
            lines.append([*start, our_ms, our_gain, peer, their_ms, their_gain, ratio])
    header = ["work", "threads", "our ms", "gain", "rival", "its ms", "gain", "faster"]
    return [("Gains over the fewest threads, and our lead over the fastest rival", header, lines)]
