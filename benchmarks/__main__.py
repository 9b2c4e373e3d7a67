"""Run all benchmarks, or those named, and print their figures as rows of a Markdown table."""

import sys

from benchmarks import (
    ablation,
    ageing,
    calibration,
    downtime,
    editing,
    faults,
    field_trial,
    fixed,
    hall,
    hours,
    kernels,
    learning,
    orienteering,
    past,
    plans,
    quirks,
    robot,
    sensors,
    speed,
)

ALL = [
    kernels.greedy,
    kernels.bound,
    kernels.simulator,
    plans.intel,
    plans.optimality,
    plans.warehouse,
    plans.floors,
    orienteering.orienteering,
    robot.robot,
    robot.focusing,
    robot.live,
    faults.faults,
    faults.plug_faults,
    hours.quiet_hours,
    hours.outages,
    hours.tutorial_greenhouse,
    past.planted_causes,
    ageing.a_years_history,
    editing.following_an_edit,
    robot.chores,
    hall.hall,
    hall.focused_hall,
    quirks.quirks,
    field_trial.field_trial,
    calibration.calibration,
    calibration.changed_phases,
    calibration.false_claims,
    calibration.height_and_spacing,
    sensors.backtests_of_stores,
    sensors.mixed_field_trial,
    learning.field,
    learning.paper,
    downtime.downtime,
    fixed.placing,
    fixed.duty,
    ablation.ablation,
    speed.random_sites,
    speed.largest,
    ageing.ageing,
    speed.memory,
]

if __name__ == "__main__":
    by_name = {benchmark.__name__: benchmark for benchmark in ALL}
    if unknown := set(sys.argv[1:]) - by_name.keys():
        sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        print(f"{name} ...", file=sys.stderr)
        for what, result in by_name[name]():
            print(f"| {what} | {result} |", flush=True)
