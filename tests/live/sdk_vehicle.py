"""A second virtual vehicle, on vda5050-sdk. It takes the arguments of vehicle.js, and prints the same."""

import asyncio
import math
import sys

from vda5050 import ActionStatus, VehicleClient, VehicleConfig
from vda5050.client.agv.executor import OrderExecutor

STEP_S = 0.05


class Charger(OrderExecutor):
    def __init__(self, publisher, speed_m_s):
        super().__init__(publisher)
        self.publisher = publisher
        self.speed_m_s = speed_m_s

    async def visit_node(self, node):
        goal, here = node.node_position, self.publisher.agv_position
        num_steps = math.ceil(math.hypot(goal.x - here.x, goal.y - here.y) / self.speed_m_s / STEP_S)
        for step in range(1, num_steps + 1):
            await asyncio.sleep(STEP_S)
            x, y = (start + (end - start) * step / num_steps for start, end in [(here.x, goal.x), (here.y, goal.y)])
            self.publisher.update_position(x=x, y=y, theta=here.theta, map_id="map")
        await super().visit_node(node)

    async def run_action(self, action, **_):
        print(action.action_id, flush=True)
        self.publisher.report_action(action.action_id, ActionStatus.RUNNING, action_type=action.action_type)
        await asyncio.sleep(next(each.value for each in action.action_parameters if each.key == "duration"))
        self.publisher.report_action(action.action_id, ActionStatus.FINISHED, action_type=action.action_type)


async def main(port, serial, speed_m_s, x, y):
    config = VehicleConfig(manufacturer="acme", serial_number=serial, broker_url=f"mqtt://127.0.0.1:{port}")
    async with VehicleClient(config) as client:
        client.update_position(x=float(x), y=float(y), theta=0.0, map_id="map")
        tasks = []
        client.on_order(
            lambda order: tasks.append(asyncio.create_task(Charger(client.publisher, float(speed_m_s)).run(order)))
        )

        @client.on_instant_actions
        def cancel(message):
            if tasks and any(action.action_type == "cancelOrder" for action in message.actions):
                tasks[-1].cancel()

        print("ready", flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
