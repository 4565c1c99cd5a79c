"""Shows a sweep as tables, and as charts in the form of the paper's Figure 5."""

import linechart
from programs import READS, ROOT

# A lock's colour and dashes.
LOOKS = {
    "goll": (0, "none"),
    "solaris": (1, "none"),
    "solaris-strict": (1, "2 3"),
    "foll": (2, "none"),
    "roll": (3, "none"),
    "ksuh": (4, "none"),
    "queue-fair": (5, "none"),
    "bravo": (6, "none"),
    "cohort-neutral": (7, "none"),
    "cohort-reader-pref": (7, "6 4"),
    "cohort-writer-pref": (7, "2 3"),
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
        path.write_text(chart)
