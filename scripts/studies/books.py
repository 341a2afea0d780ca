"""Books of real prices whose positions are drawn afresh every 20 days, against watching their own past P&L."""

import numpy as np
import pandas as pd

from monitor import Book, Monitor
from monitor.backtesting.scores import pinball
from studies.live_feeds import DATA, LEVELS, SETTLING
from studies.markdown import print_table

DAYS_HELD = 20
BOOKS = 15
# Each gives the legs' exposures.
DRAWS = {
    "every leg, long or short": lambda numbers, legs: numbers.normal(size=legs),
    "with a common tilt": lambda numbers, legs: numbers.normal(size=legs) + numbers.normal(),
    "a third of the legs": lambda numbers, legs: numbers.normal(size=legs) * (numbers.permutation(legs) < legs / 3),
}


def redrawn(prices: pd.DataFrame, draw: str, numbers: np.random.Generator) -> pd.DataFrame:
    """The book's rows."""
    book = Book({})
    known = prices.ffill()
    rows = []
    book.update_many(prices[:1])
    for start in range(1, len(prices), DAYS_HELD):
        latest = known.iloc[start - 1].dropna()
        book.set_positions(1e5 * DRAWS[draw](numbers, len(latest)) / latest)
        rows.append(book.update_many(prices[start : start + DAYS_HELD]))
    return pd.concat(rows).dropna(subset="loss")


def judged(rows: pd.DataFrame, level: float) -> tuple[float, float]:
    """Breaches over the number expected; and the pinball score over that of a monitor of the book's P&L."""
    own_past = Monitor(kind="pnl").update_many(-rows["loss"])
    losses, ours, theirs = (
        each.to_numpy()[SETTLING:] for each in (rows["loss"], rows[f"limit_{level}"], own_past[f"limit_{level}"])
    )
    scores = [float(np.mean(pinball(losses, limits, level))) for limits in (ours, theirs)]
    return float(np.mean(losses > ours)) / (1 - level), scores[0] / scores[1]


def desk_book(name: str) -> tuple[Book, pd.DataFrame]:
    """Return a book of the five share indices in dollars, or of the Treasury curve, with its prices."""

    def read(file: str) -> pd.DataFrame:
        return pd.read_csv(DATA / "desk" / f"{file}.csv.gz", index_col=0, parse_dates=True)

    if name == "treasuries":
        positions = {f"UST_{years}Y": {"amount": -1000, "unit": "per_bp"} for years in (1, 2, 3, 5, 7, 10)}
        return Book(positions), read("ust_cmt_percent")
    indices = read("indices_local")
    positions = {key: {"amount": 2e6, "unit": "money", "currency": key[-3:]} for key in indices}
    return Book(positions, "USD"), indices.join(read("fx_ecb"))


def rolled_oil() -> pd.DataFrame:
    """Return the rows of a book of 100 of the nearest oil future, which rolls into the next as each one ends."""
    oil = pd.read_csv(DATA / "desk" / "wti_futures.csv.gz", index_col=0, parse_dates=True)["2000":].dropna()
    first_days = pd.read_csv(DATA / "desk" / "wti_rolls.csv", parse_dates=[1]).iloc[:, 1]
    book = Book({"CL1": {"amount": 100, "multiplier": 1000, "moves": "absolute"}})
    parts = []
    for _, contract in oil.groupby(oil.index.isin(first_days).cumsum()):
        parts.append(book.update_many(contract[["CL1"]]))
        book.adjust("CL1", roll=contract["CL2"].iloc[-1] - contract["CL1"].iloc[-1])
    return pd.concat(parts)


def _desk_books() -> None:
    found = {}
    for name in ("indices", "treasuries"):
        book, prices = desk_book(name)
        found[name] = book.update_many(prices)
    found["rolled oil"] = rolled_oil()
    rows = []
    for name, own in found.items():
        days = own.dropna(subset=["limit_0.99", "loss"])
        rows.append([name, f"{len(days):,}", f"{100 * days['breach_0.99'].mean():.2f}"])
    print_table("Books with currencies, yields and rolls", ["book", "days", "ratio, 99%"], rows)


def run(replications: int | None, numbers: np.random.Generator) -> None:
    if not (DATA / "streams/books").is_dir():
        raise SystemExit("This needs the data sets of docs/validation.md; set TAILMON_TEST_DATA to their folder.")
    table = []
    for path in sorted((DATA / "streams/books").iterdir()):
        prices = pd.read_csv(path, index_col=0, parse_dates=True)
        for draw in DRAWS:
            books = [redrawn(prices, draw, numbers) for _ in range(replications or BOOKS)]
            means = np.mean([[judged(rows, level) for level in LEVELS] for rows in books], axis=0)
            table.append([path.name.partition(".")[0], draw, *(f"{mean:.2f}" for mean in means.ravel())])
    header = [f"{what}, {level:.1%}" for level in LEVELS for what in ("ratio", "pinball")]
    print_table("Books", ["prices", "positions", *header], table)
    _desk_books()
