"""Shows a sweep as tables, and as charts in the form of the paper's Figure 5."""

from programs import READS, ROOT

# A lock's colour and dashes.
LOOKS = {
    "goll": (0, "solid"),
    "solaris": (1, "solid"),
    "solaris-strict": (1, "dotted"),
    "foll": (2, "solid"),
    "roll": (3, "solid"),
    "ksuh": (4, "solid"),
    "queue-fair": (5, "solid"),
    "bravo": (6, "solid"),
    "cohort-neutral": (7, "solid"),
    "cohort-reader-pref": (7, "dashed"),
    "cohort-writer-pref": (7, "dotted"),
}


def axis(points, index):
    return list(dict.fromkeys(key[index] for key in points))


def print_tables(points):
    counts = axis(points, 2)
    print("Simulated: million acquisitions a second (line transfers for each; median thread's share)")
    for reads in axis(points, 1):
        print(f"\n| {reads}% reads |", " | ".join(map(str, counts)), "|")
        print("|---|" + "--:|" * len(counts))
        for lock in axis(points, 0):
            row = (points[lock, reads, threads] for threads in counts)
            cells = (f"{point.rate:.2f} ({point.transfers:.2f}; {point.share:.2f})" for point in row)
            print(f"| {lock} |", " | ".join(cells), "|")


def draw_charts(points):
    import linechart  # Only now, since it needs Matplotlib.

    counts = axis(points, 2)
    for reads in READS:
        lines = [
            linechart.Line(lock, [points[lock, reads, threads].rate for threads in counts], *look)
            for lock, look in LOOKS.items()
        ]
        chart = linechart.draw(
            title=f"Simulated: {reads}% reads",
            subtitle="A model of 4 chips of 64 threads, not a measurement. Empty critical sections.",
            x_title="Threads",
            x_labels=counts,
            y_title="Million acquisitions a second",
            lines=lines,
        )
        path = ROOT / f"docs/charts/manycore-{reads}.svg"
        path.parent.mkdir(exist_ok=True)
        path.write_text(chart, encoding="utf-8")
