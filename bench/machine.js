import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";

export const GATEWAY_CORE = "0";
export const LOAD_CORE = "1";
const MICROSECONDS_A_TICK = 10_000;

/** Stands where a test's `t` would, so that the tests' servers can be used here. */
export function createScope() {
  const teardowns = [];

  return {
    teardown: (task) => teardowns.push(task),
    async close() {
      for (const task of teardowns.splice(0).reverse()) await task();
    },
  };
}

/** Runs a script's work, and stops what it started however it ends. */
export async function inScope(work) {
  const scope = createScope();
  const interrupt = () => scope.close().then(() => process.exit(130));
  process.once("SIGINT", interrupt);
  try {
    return await work(scope);
  } finally {
    await scope.close();
    process.off("SIGINT", interrupt);
  }
}

export function needPrograms(packages) {
  const missing = Object.entries(packages).filter(([program]) => {
    try {
      return !execFileSync("which", [program]);
    } catch {
      return true;
    }
  });
  if (missing.length === 0) return;

  console.error(`This needs Debian's packages: apt-get install ${missing.map(([, name]) => name).join(" ")}`);
  process.exit(1);
}

/** Moves every thread of a process, and whatever it starts later, to one core. */
export function pin(pid, core) {
  execFileSync("taskset", ["--all-tasks", "--cpu-list", "--pid", core, String(pid)]);
}

function family(pid) {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean);
  return [pid, ...children.flatMap(family)];
}

const sumOver = (pid, read) => family(pid).reduce((sum, member) => sum + read(member), 0);

function cpuMicroseconds(pid) {
  return sumOver(pid, (member) => {
    const [user, system] = readFileSync(`/proc/${member}/stat`, "utf8")
      .split(") ")[1]
      .split(" ")
      .slice(11, 13);
    return (Number(user) + Number(system)) * MICROSECONDS_A_TICK;
  });
}

function ticksOf(core) {
  const line = new RegExp(`^cpu${core} (.*)`, "m").exec(readFileSync("/proc/stat", "utf8"))[1];
  const [user, nice, system, idle, waiting, interrupts, softInterrupts] = line.split(" ").map(Number);
  return { busy: user + nice + system + interrupts + softInterrupts, idle: idle + waiting };
}

/** The function that it returns gives the CPU time of a process since, and the share of it that the load's core was busy. */
export function watchCpu(pid) {
  const before = { cpu: cpuMicroseconds(pid), ...ticksOf(LOAD_CORE) };

  return () => {
    const after = ticksOf(LOAD_CORE);
    const busy = after.busy - before.busy;
    return { cpu: cpuMicroseconds(pid) - before.cpu, loadBusy: busy / (busy + after.idle - before.idle) };
  };
}

function megabytes(pid, field) {
  const line = new RegExp(`${field}:\\s+(\\d+)`);
  return sumOver(
    pid,
    (member) => (line.exec(readFileSync(`/proc/${member}/status`, "utf8"))[1] * 1024) / 1e6,
  );
}

/** Resident memory in MB, of a process and its children. */
export const residentMegabytes = (pid) => megabytes(pid, "VmRSS");

/** The most that was resident since `resetPeak`, as the kernel recorded it. */
export const peakMegabytes = (pid) => megabytes(pid, "VmHWM");

export function resetPeak(pid) {
  for (const member of family(pid)) writeFileSync(`/proc/${member}/clear_refs`, "5");
}

export function openDescriptors(pid) {
  return readdirSync(`/proc/${pid}/fd`).length;
}

export function median(values) {
  const sorted = values.toSorted((one, other) => one - other);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const whole = (number) => Math.round(number).toLocaleString("en");

export function printTable(headings, rows, print = console.log) {
  const lines = [headings, headings.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`);
  print(`${lines.join("\n")}\n`);
}
