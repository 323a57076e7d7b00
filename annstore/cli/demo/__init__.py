"""``annstore demo``: which place is nearest, and which pulls hardest?"""

import shutil
import tempfile
import time
import timeit
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import annstore
from annstore.cli.demo.scan import Scan
from annstore.cli.messages import file_size, show
from annstore.errors import InputError

_SAMPLE = Path(__file__).with_name("places.parquet")
_COPIED = (_SAMPLE.name, "countries.parquet", "CREDIT.txt")
_LANDMARKS = {
    "Stonehenge": (-1.826, 51.179),
    "Mont Blanc": (6.865, 45.833),
    "Mount Fuji": (138.727, 35.361),
    "Niagara Falls": (-79.074, 43.080),
    "Machu Picchu": (-72.545, -13.163),
    "Kilimanjaro": (37.356, -3.067),
    "Date line, 17 S": (-179.999, -17.0),
}
_EPS = 0.1
_TRIALS = 4000
_ROUNDING = 1e-9


def run_demo(folder: str | None) -> bool:
    """Show the demo, leaving its files in `folder` if given. False if an answer was wrong."""
    with ExitStack() as stack:
        home = Path(folder or stack.enter_context(tempfile.TemporaryDirectory(prefix="annstore-demo-")))
        if folder:
            _copy_sample(home)
        show("Indexing the world's places of 20,000 people or more (GeoNames, geonames.org, CC BY 4.0).")
        nearest = stack.enter_context(_build(home / "nearest.ann", None, "great-circle km"))
        pull = stack.enter_context(_build(home / "pull.ann", "weight", "km / sqrt(population), Reilly's law"))
        places = pull.to_arrow().read_all().sort_by("id")
        ids, weights = places["id"].to_numpy(), places["weight"].to_numpy()
        sites = np.column_stack([places["lon"].to_numpy(), places["lat"].to_numpy()])
        _show_landmarks(nearest, pull)

        points = _trial_points(sites)
        show(f"Checking {len(points):,} queries at eps {_EPS} against a NumPy scan of every place:")
        results = [
            _race("nearest", nearest, Scan(sites, None), ids, points),
            _race("pull", pull, Scan(sites, weights), ids, points),
        ]
    if folder:
        show()
        show(f"Try: annstore query {home / 'pull.ann'} --point 2.35,48.86 -k 3")
    return all(results)


def _copy_sample(home: Path) -> None:
    for name in (*_COPIED, "nearest.ann", "pull.ann"):
        if (home / name).exists():
            raise InputError(f"{home / name} already exists: choose another folder")
    home.mkdir(parents=True, exist_ok=True)
    for name in _COPIED:
        shutil.copyfile(_SAMPLE.with_name(name), home / name)


def _build(path: Path, weights: str | None, meaning: str) -> "annstore.Index":
    started = time.perf_counter()
    index = annstore.build(
        path,
        _SAMPLE,
        coords=["lon", "lat"],
        ids="id",
        weights=weights,
        keep=["name", "country"],
        distance="geographic",
        eps=_EPS,
        progress=True,
    )
    seconds, size = time.perf_counter() - started, file_size(index.info()["bytes"])
    show(f"  {path.name:<12} {len(index):,} places, {size}, built in {seconds:.2f} s: {meaning}")
    return index


def _show_landmarks(nearest: "annstore.Index", pull: "annstore.Index") -> None:
    points = np.array(list(_LANDMARKS.values()))
    columns = [["From", *_LANDMARKS]]
    for heading, index in (("Nearest place", nearest), ("Strongest pull", pull)):
        distances, ids = index.query(points, eps=0)
        cells = [heading]
        for distance, place in zip(distances[:, 0], index.get(ids[:, 0]).to_pylist(), strict=True):
            cells.append(f"{place['name']}, {place['country']} ({distance / place.get('weight', 1):,.0f} km)")
        columns.append(cells)
    widths = [max(map(len, column)) for column in columns]
    show()
    for row in zip(*columns, strict=True):
        show("  " + "   ".join(map(str.ljust, row, widths)).rstrip())
    show()


def _trial_points(sites: np.ndarray) -> np.ndarray:
    """The landmarks, and random points within a degree of random places."""
    random = np.random.default_rng(0)
    near = random.choice(sites, _TRIALS - len(_LANDMARKS))
    points = np.vstack([list(_LANDMARKS.values()), near + random.uniform(-1, 1, near.shape)])
    return points.clip((-180, -90), (180, 90))


def _race(name: str, index: "annstore.Index", scan: Scan, ids: np.ndarray, points: np.ndarray) -> bool:
    """Check the index's answers against the scan's, then time both on warm caches."""
    reported, found = index.query(points)
    actual = scan.distances(points, np.searchsorted(ids, found[:, 0]))
    ratios = actual / scan.distances(points, scan.nearest(points))
    right = (ratios <= (1 + _EPS) * (1 + _ROUNDING)) & np.isclose(reported[:, 0], actual, _ROUNDING, 0)
    if not right.all():
        show(f"  {name:<8} WRONG at {np.count_nonzero(~right):,} points, first {points[~right][0].tolist()}")
        return False
    ours, theirs = (
        min(timeit.repeat(search, timer=time.thread_time, number=1, repeat=2)) / len(points) * 1e6
        for search in (lambda: index.query(points), lambda: scan.nearest(points))
    )
    exact = np.count_nonzero(ratios <= 1 + _ROUNDING)
    show(f"  {name:<8} all within the bound; {exact:,} exact, the worst {ratios.max():.3f}x the best")
    show(
        f"  {'':<8} {ours:.2f} us of CPU a query against {theirs:.1f} us: a speed-up of {theirs / ours:,.0f}x"
    )
    return True
