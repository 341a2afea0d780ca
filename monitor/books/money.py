"""From valuations, in shares of a book's gross value, to the usual rows in money."""

from collections.abc import Sequence

import numpy as np

from monitor.books.valuing import Valued
from monitor.engine.batch.rows import Rows
from monitor.engine.definitions import columns
from monitor.engine.definitions.plan import Plan
from monitor.estimators.registry import parse_measure


def in_money(key: str, plan: Plan, valued: Sequence[Valued]) -> Rows:
    count = len(valued)
    numbers = np.array([each.numbers for each in valued]).reshape(count, plan.number_count).T.copy()
    codes = np.zeros((count, -(-plan.code_count // 8) * 8), np.uint8)
    codes[:, : plan.code_count] = np.frombuffer(b"".join(each.codes for each in valued), np.uint8).reshape(
        count, plan.code_count
    )
    before, after = np.array([each.gross_before for each in valued]), np.array([each.gross_after for each in valued])

    for place in (columns.LOSS, columns.RULE_LIMIT, *(plan.places[name] for name in plan.limit_columns)):
        numbers[place] *= before
    numbers[columns.VOLATILITY] *= after
    columns_a_measure = len(plan.measure_columns) // len(plan.settings.measures)
    measures = [text for text in plan.settings.measures for _ in range(columns_a_measure)]
    estimates = [(plan.places[name], text) for name, text in zip(plan.measure_columns, measures, strict=True)]
    with np.errstate(over="ignore", invalid="ignore"):
        for place, text in estimates + [(place, rule.measure) for place, rule in plan.crossings]:
            numbers[place] *= after ** parse_measure(text).power
    # An amount that a rule names comes back as it was written.
    for place, rule in enumerate(plan.rules):
        if rule.above is not None:
            numbers[columns.RULE_LIMIT, numbers[columns.RULE] == place] = rule.above

    zeros, times = np.zeros(count, np.int64), np.array([each.time for each in valued], np.int64)
    return Rows([key], [plan], zeros, zeros, np.arange(count), times, numbers, codes, [each.remark for each in valued])
