import { setTimeout as sleep } from "node:timers/promises";
import { until } from "#test/support/http.js";
import { openDescriptors, printTable } from "../machine.js";

/** Long enough for idle connections to close, and for the gateways that reloads replaced to stop. */
const REST_MS = 45_000;

/**
 * `slack` is how much each may grow. V8 compiles more code as more paths are taken, and keeps notes on it in the rest
 * of the heap. Resident memory shows leaks in native code, but also what glibc's malloc keeps of the busiest moment.
 */
const MEASURES = {
  descriptors: { heading: "open files and sockets", slack: 10 },
  code: { heading: "compiled code MB", slack: Number.POSITIVE_INFINITY },
  data: { heading: "rest of the heap MB", slack: 4 },
  buffers: { heading: "Buffers MB", slack: 1 },
  resident: { heading: "resident MB", slack: 50 },
};

/** What a replica holds once it has been left alone and its garbage is collected. It needs memory-probe.js. */
export async function atRest({ child, logs }) {
  await sleep(REST_MS);

  const readings = () => logs().filter(({ msg }) => msg === "memory");
  const earlier = readings().length;
  // Counted first, as a collection closes some files that were forgotten.
  const descriptors = openDescriptors(child.pid);
  child.kill("SIGUSR2");
  const { bytes } = await until(() => readings()[earlier]);

  const megabytes = Object.entries(bytes).map(([name, count]) => [name, count / 1e6]);
  return { descriptors, ...Object.fromEntries(megabytes) };
}

const shown = (number) => Number(number.toFixed(1));

export function leaksBetween(before, after) {
  return Object.entries(MEASURES)
    .map(([name, measure]) => ({ ...measure, growth: after[name] - before[name] }))
    .filter(({ growth, slack }) => !(growth <= slack))
    .map(({ heading, growth, slack }) => `a leak: ${heading} grew by ${shown(growth)}, and may by ${slack}`);
}

export function printAtRest(states) {
  const names = Object.keys(MEASURES);
  printTable(
    ["at rest", ...names.map((name) => MEASURES[name].heading)],
    Object.entries(states).map(([when, state]) => [when, ...names.map((name) => shown(state[name]))]),
  );
}
