// npm run bench. options.js has the command line, and docs/performance.md gives the method.
import { execFileSync } from "node:child_process";
import { cpus } from "node:os";
import { fileURLToPath } from "node:url";
import { defineCases } from "./cases.js";
import { compare, printComparison, secondsToCompare } from "./compare.js";
import { growthWhileStreaming, startAndIdle } from "./footprint.js";
import { defineGateways } from "./gateways.js";
import { defineGrpcCases, proveGrpcGate } from "./grpc.js";
import { runH2load } from "./h2load.js";
import { createScope, inScope, LOAD_CORE, needPrograms, pin, printTable, whole } from "./machine.js";
import { findNode, MAJORS } from "./nodes.js";
import { readOptions, refuse, refuseUnknown } from "./options.js";
import { proveGate } from "./prove.js";
import { whileLogStalls } from "./stalled-log.js";
import { printWorkloads } from "./workload-tables.js";
import { WORKLOADS } from "./workloads.js";
import { runWrk } from "./wrk.js";

const { names, pace, gateways, earlier, binaries } = readOptions();
const isChosen = (name) => names.length === 0 || names.includes(name);
const only = (cases, isWanted) => Object.fromEntries(Object.entries(cases).filter(([id]) => isWanted(id)));
const withWrk = { ...pace, prove: proveGate, load: runWrk };

/**
 * wrk times only the requests that end, so the cold load must outlast a slow one. Each turn opens its connections anew,
 * so with TLS it is longer, that the handshakes weigh little.
 */
const optionsFor = (workload) => ({
  ...withWrk,
  coldSeconds: 4,
  stretch: WORKLOADS[workload].tls === "client" ? 2 : 1,
});

/** Filled once the command line has proved good, as it may take a download. */
const nodes = {};
const setting = { nodes, earlier };

const workloads = Object.keys(WORKLOADS).filter(isChosen);
const gatewaysFor = (scope, workload) =>
  only(defineGateways(scope, workload, setting), (id) => gateways?.includes(id) ?? true);
const featuresIn = (scope) => only(defineCases(scope, setting), (id) => isChosen("features") || isChosen(id));

async function measureWorkloads() {
  const measured = [];

  for (const workload of workloads) {
    console.error(`workload ${workload}`);
    const results = await inScope((scope) => compare(gatewaysFor(scope, workload), optionsFor(workload)));
    printComparison(results, `${workload}: requests`, console.error);
    measured.push([workload, results]);
  }
  printWorkloads(measured);
}

async function measureFeatures(scope) {
  printComparison(await compare(featuresIn(scope), withWrk), "requests");
}

async function measureGrpc(scope) {
  const prove = (contender) => proveGrpcGate(scope, contender);
  const results = await compare(defineGrpcCases(scope, setting), { ...pace, prove, load: runH2load });
  printComparison(results, "gRPC calls");
}

async function measureFootprint() {
  const rows = [["ready after"], ["idle"], ["growth while 1 GiB goes up and 1 GiB down, to slow readers"]];

  for (const major of MAJORS) {
    const node = nodes[major].path;
    const { readyMs, idleMegabytes } = await inScope((scope) => startAndIdle(scope, node));
    const growth = await inScope((scope) => growthWhileStreaming(scope, { node }));
    const cells = [`${whole(readyMs)} ms`, `${whole(idleMegabytes)} MB`, `${whole(growth)} MB`];
    for (const [index, cell] of cells.entries()) rows[index].push(cell);
  }
  printTable(["JWT only", ...MAJORS.map((major) => `Node ${major}`)], rows);
}

async function measureStalledLog(scope) {
  const { ratio, growthMegabytes, droppedLines } = await whileLogStalls(scope, nodes[24].path);
  printTable(
    ["while nobody reads the log", "measured"],
    [
      ["denials a second", `${ratio.toFixed(2)} × usual`],
      ["growth", `${whole(growthMegabytes)} MB`],
      ["lines dropped meanwhile", whole(droppedLines)],
    ],
  );
}

/** In a process of its own, whose heap and timers the load generator does not inherit. */
function measureScale() {
  const script = fileURLToPath(new URL("scale.js", import.meta.url));
  execFileSync(process.execPath, ["--expose-gc", script], { stdio: "inherit" });
}

// A case starts nothing until it is begun, so these can be listed and counted.
const unused = createScope();
const secondsOfWorkload = (workload) => secondsToCompare(gatewaysFor(unused, workload), optionsFor(workload));

const parts = [
  {
    isWanted: workloads.length > 0,
    seconds: workloads.reduce((sum, workload) => sum + secondsOfWorkload(workload), 0),
    run: measureWorkloads,
  },
  {
    isWanted: Object.keys(featuresIn(unused)).length > 0,
    seconds: secondsToCompare(featuresIn(unused), pace),
    run: () => inScope(measureFeatures),
  },
  {
    isWanted: isChosen("grpc"),
    seconds: secondsToCompare(defineGrpcCases(unused, setting), pace),
    run: () => inScope(measureGrpc),
  },
  { isWanted: isChosen("footprint"), seconds: 70, run: measureFootprint },
  { isWanted: isChosen("log"), seconds: 40, run: () => inScope(measureStalledLog) },
].filter(({ isWanted }) => isWanted);
const SCALE_SECONDS = 150;

refuseUnknown("part", names, [
  ...Object.keys(WORKLOADS),
  ...["features", "grpc", "footprint", "log", "scale"],
  ...Object.keys(defineCases(unused, setting)),
]);
refuseUnknown("gateway", gateways ?? [], Object.keys(defineGateways(unused, "small", setting)));
for (const workload of workloads) {
  if (Object.keys(gatewaysFor(unused, workload)).length === 0)
    refuse(`None of --gateways runs the workload "${workload}".`);
}

if (parts.length > 0) {
  needPrograms({
    wrk: "wrk",
    h2load: "nghttp2-client",
    nginx: "nginx-light",
    haproxy: "haproxy",
    caddy: "caddy",
    apache2: "apache2 libapache2-mod-auth-openidc",
  });
  try {
    for (const major of MAJORS) nodes[major] = await findNode(major, binaries[major]);
  } catch (error) {
    refuse(error.message);
  }
}

const seconds = parts.reduce((sum, part) => sum + part.seconds, isChosen("scale") ? SCALE_SECONDS : 0);
console.error(`This takes about ${Math.ceil(seconds / 60)} min.`);

if (isChosen("scale")) {
  console.log(`${cpus()[0].model}, Node ${process.versions.node}\n`);
  measureScale();
}

if (parts.length > 0) {
  const versions = MAJORS.map((major) => nodes[major].version).join(" and ");
  console.log(`${cpus()[0].model}, Node ${versions}, ${pace.rounds} rounds of ${pace.seconds} s\n`);
  pin(process.pid, LOAD_CORE);
  for (const { run } of parts) await run();
}
