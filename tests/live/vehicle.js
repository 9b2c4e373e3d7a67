// A virtual vehicle that knows the action "beam". Usage: node vehicle.js PORT SERIAL SPEED X Y [plain]
// A plain one does not know it.
// It prints each beam that it starts. Lines on its input make faults: "reject" the next order, "fail" the next beam,
// or a JSON object, which is merged into its state.
const readline = require("node:readline");
const { ActionStatus, AgvController, VirtualAgvAdapter } = require("vda-5050-lib");

const [port, serialNumber, speed, x, y, plain] = process.argv.slice(2);
const faults = new Set();

class Charger extends VirtualAgvAdapter {
  get actionDefinitions() {
    const beam = {
      actionType: "beam",
      actionScopes: "node",
      actionExecutable: () => (faults.delete("fail") ? "the transmitter is too hot" : ""),
      transitions: {
        ON_INIT: { next: ActionStatus.Running },
        ON_CANCEL: {},
        [ActionStatus.Running]: { durationTime: ["duration", 1], next: ActionStatus.Finished },
        [ActionStatus.Finished]: { resultDescription: () => "played" },
        [ActionStatus.Failed]: { errorDescription: () => "not played" },
      },
    };
    return plain ? super.actionDefinitions : [...super.actionDefinitions, beam];
  }

  executeAction(context) {
    if (context.action.actionType === "beam") console.log(context.action.actionId);
    super.executeAction(context);
  }

  // The library now and then cancels an action that it can no longer find in its order, and then throws.
  cancelAction(context) {
    if (context) super.cancelAction(context);
    else for (const machine of [...this._actionStateMachines]) machine.cancel();
  }

  isRouteTraversable(context) {
    return faults.delete("reject") ? [{ referenceKey: "cause", referenceValue: "told to" }] : super.isRouteTraversable(context);
  }
}

const controller = new AgvController(
  { manufacturer: "acme", serialNumber },
  { interfaceName: "uagv", vdaVersion: "2.0.0", transport: { brokerUrl: `mqtt://127.0.0.1:${port}`, reconnectPeriod: 300 } },
  { agvAdapterType: Charger, publishVisualizationInterval: 0 },
  { vehicleSpeed: Number(speed), tickRate: 20, initialPosition: { mapId: "map", x: Number(x), y: Number(y), theta: 0, lastNodeId: "" } },
);
controller.start().then(() => console.log("ready"));
readline
  .createInterface({ input: process.stdin })
  .on("line", (line) => (line.startsWith("{") ? controller.updatePartialState(JSON.parse(line), true) : faults.add(line)))
  .on("close", () => process.exit());
