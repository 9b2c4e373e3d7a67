// The real Zigbee2MQTT with one plug. Only the radio and the plug's On/Off cluster are stand-ins.
//
//     node zigbee_plug.js BROKER_PORT MODEL MAKER        # such as: TS011F _TZ3000_2putqrmw
//
// The plug is called "plug". It prints READY, and RELAY ON or RELAY OFF at each change.
// Lines on standard input: "press" toggles its button, "stuck" jams its relay, "deaf" cuts its radio, and any other mends both.
const fs = require("fs");
const [port, modelId, manufName] = process.argv.slice(2);
const data = (process.env.ZIGBEE2MQTT_DATA = process.cwd() + "/zigbee2mqtt-data");
const COORDINATOR = "0x00124b0000000001", PLUG = "0x00124b0000000002", ON_OFF = 6, BOOLEAN = 16, UNSUPPORTED = 0x86;

// Tuya's plugs count this time in seconds, where the standard has tenths.
const TENTHS_A_UNIT = modelId === "TS011F" ? 10 : 1;

const endpoints = (inClusterList) => ({
  1: { profId: 260, epId: 1, devId: 81, inClusterList, outClusterList: [], clusters: {}, binds: [], configuredReportings: [], meta: {} },
});
const known = { epList: [1], interviewState: "SUCCESSFUL", meta: {} };
const devices = [
  { ...known, id: 1, type: "Coordinator", ieeeAddr: COORDINATOR, nwkAddr: 0, endpoints: endpoints([]) },
  { ...known, id: 2, type: "Router", ieeeAddr: PLUG, nwkAddr: 2, manufName, modelId, appVersion: 192,
    powerSource: "Mains (single phase)", endpoints: endpoints([0, 3, 4, 5, ON_OFF, 1794, 2820]) },
];
fs.mkdirSync(data, { recursive: true });
fs.writeFileSync(data + "/database.db", devices.map((each) => JSON.stringify(each)).join("\n"));
fs.writeFileSync(data + "/configuration.yaml", `version: 5
mqtt: {server: "mqtt://127.0.0.1:${port}"}
serial: {port: none, adapter: zstack}
frontend: {enabled: false}
ota: {disable_automatic_update_check: true}
advanced: {log_level: warning, log_output: [console], channel: 11}
devices: {"${PLUG}": {friendly_name: plug}}
`);

const { Zcl } = require("zigbee-herdsman");
const { Adapter } = require("zigbee-herdsman/dist/adapter/adapter.js");
const radio = new (require("events"))();
let isOn = false, tenthsLeft = 0, isDeaf = false, isStuck = false, sequence = 0;

function answer(cluster, command, body, number) {
  const frame = Zcl.Frame.create(0, 1, true, undefined, number, command, cluster, body, {});
  return { clusterID: frame.cluster.ID, address: 2, header: frame.header, data: frame.toBuffer(), endpoint: 1,
           linkquality: 100, groupID: 0, wasBroadcast: false, destinationEndpoint: 1 };
}

// Like most plugs, it reports only when its state changes.
function switchTo(wanted, tenths = 0) {
  tenthsLeft = tenths;
  if (wanted === isOn || isStuck) return;
  isOn = wanted;
  console.log("RELAY", isOn ? "ON" : "OFF");
  const report = answer(ON_OFF, "report", [{ attrId: 0, dataType: BOOLEAN, attrData: +isOn }], sequence++ % 255);
  if (!isDeaf) setTimeout(() => radio.emit("zclPayload", report), 40);
}
setInterval(() => tenthsLeft && !--tenthsLeft && switchTo(false), 100);

Object.assign(radio, {
  start: async () => "resumed",
  stop: async () => {},
  permitJoin: async () => {},
  sendZdo: async () => [0, {}],
  supportsBackup: async () => false,
  getCoordinatorIEEE: async () => COORDINATOR,
  getCoordinatorVersion: async () => ({ type: "stand-in", meta: {} }),
  getNetworkParameters: async () => ({ panID: 1, extendedPanID: "0x0000000000000001", channel: 11, nwkUpdateID: 0 }),
  async sendZclFrameToEndpoint(_ieee, _address, _endpoint, frame) {
    if (isDeaf) throw new Error("no ack");
    const number = frame.header.transactionSequenceNumber, command = frame.command.name, cluster = frame.cluster.ID;
    if (cluster === ON_OFF && command === "onWithTimedOff") switchTo(true, Math.max(tenthsLeft, frame.payload.ontime * TENTHS_A_UNIT));
    if (cluster === ON_OFF && (command === "on" || command === "off")) switchTo(command === "on");
    if (command !== "read") return answer(cluster, "defaultRsp", { cmdId: frame.command.ID, statusCode: 0 }, number);
    const values = frame.payload.map(({ attrId }) =>
      cluster === ON_OFF && attrId === 0 ? { attrId, status: 0, dataType: BOOLEAN, attrData: +isOn } : { attrId, status: UNSUPPORTED });
    const reply = answer(cluster, "readRsp", values, number);
    if (cluster === ON_OFF) setTimeout(() => radio.emit("zclPayload", reply), 20);
    return reply;
  },
});
Adapter.create = async () => radio;

require("readline").createInterface({ input: process.stdin }).on("line", (line) => {
  if (line === "press") switchTo(!isOn);
  else [isDeaf, isStuck] = [line === "deaf", line === "stuck"];
});
require("zigbee2mqtt/dist/util/settings").reRead();
const { Controller } = require("zigbee2mqtt/dist/controller");
new Controller(async () => {}, async () => process.exit()).start().then(() => console.log("READY"));
