"""What the live loop keeps to under random faults and crashes."""

import multiprocessing
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from testbed.faults import DEADLINE_S, ordeal
from testbed.plug_faults import plug_ordeal


def faults(seeds=range(5000, 5200), num_rounds=5):
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        results = list(pool.map(ordeal, seeds, [num_rounds] * len(seeds)))
    rounds = [each for result in results for each in result["rounds"]]
    kinds = Counter(kind for each in rounds for kind in each["faults"])
    yield f"{len(rounds):,} rounds", f"{kinds.total() - kinds['crash']:,} faults and {kinds['crash']} crashes"
    yield "The longest that a forbidden beam stayed on", f"{max(each['forbidden_s'] for each in results):.1f} s"
    yield (
        "Beams played twice",
        f"{sum(each['played_twice'] for each in results)} of {sum(each['num_beams'] for each in results):,}",
    )
    yield "The most of a battery spent in one outing", f"{100 * max(each['battery_share'] for each in results):.1f} %"
    yield "The longest round", f"{max(each['length_s'] for each in rounds) / DEADLINE_S:.2f}x the deadline"
    for name, has_fellow in [("Healthy robots late", False), ("The same beside a faulty robot", True)]:
        chosen = [each for each in rounds if each["has_faulty_fellow"] == has_fellow]
        yield name, f"{sum(each['num_late'] for each in chosen)} of {sum(each['num_healthy'] for each in chosen)}"


def plug_faults(seeds=range(7000, 7100), num_rounds=10):
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        results = list(pool.map(plug_ordeal, seeds, [num_rounds] * len(seeds)))
    kinds = Counter(kind for result in results for kind in result["faults"])
    yield f"{len(seeds) * num_rounds:,} rounds of two plugs", ", ".join(f"{n} x {kind}" for kind, n in kinds.items())
    forbidden, num_beams = (sum(each[key] for each in results) for key in ("num_forbidden", "num_beams"))
    yield "Switched on where that was forbidden", f"{forbidden} of {num_beams:,}"
    for what, key in [
        ("The longest that a relay which could go off was wrongly on", "longest_wrongly_on_s"),
        ("The longest that the status said off of one that was on and in touch", "longest_called_off_s"),
    ]:
        yield what, f"{max(each[key] for each in results):.1f} s"
    yield (
        "The time for which it said so once that relay was heard",
        f"{sum(each['belied_s'] for each in results):.1f} s",
    )
    yield "Alarms about plugs with no fault of their own", str(sum(len(each["false_alarms"]) for each in results))
