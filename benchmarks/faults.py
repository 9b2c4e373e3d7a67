"""What the live loop keeps to under random faults and crashes."""

from collections import Counter

from benchmarks.seeds import over_seeds, unseen
from testbed.faults import DEADLINE_S, ordeal
from testbed.plug_faults import plug_ordeal


def faults(num_rounds=5):
    seeds = unseen(400)[200:]
    results = over_seeds(seeds, ordeal, num_rounds=num_rounds)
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


def plug_faults(num_rounds=10):
    seeds = unseen(100)
    results = over_seeds(seeds, plug_ordeal, num_rounds=num_rounds)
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
