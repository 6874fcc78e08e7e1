// npm run soak [-- WORD...], where words choose faults by name. docs/performance.md gives the method.
import { setTimeout as sleep } from "node:timers/promises";
import { inScope, needPrograms, printTable } from "../machine.js";
import { atRest, leaksBetween, printAtRest } from "./at-rest.js";
import { FAULTS } from "./faults.js";
import { startSite } from "./site.js";
import { startSteadyLoad } from "./steady-load.js";

const DEADLINE_MS = 20 * 60_000;
const RECOVERY_MS = 6000;

const words = process.argv.slice(2);
const chosen = FAULTS.filter(({ name }) => words.length === 0 || words.some((word) => name.includes(word)));
const problems = [];

/** With one reload, as what only the first one leaves behind is no leak. */
async function warmUp({ replicas: [gateway] }) {
  await gateway.reload(() => gateway.child.kill("SIGHUP"));
  await sleep(15_000);
}

async function endure({ name, run, excuses }, site) {
  console.error(name);
  await site.renewTokens();
  const load = startSteadyLoad(site);
  await run(site);
  if (excuses) await sleep(RECOVERY_MS);
  const during = load.takeTally();
  await sleep(2000);
  await load.stop();
  const after = load.takeTally();

  const wrongAllows = during.wrongAllows + after.wrongAllows;
  const unexcused = [...during.failures.filter((failure) => !excuses?.(failure)), ...after.failures];
  if (wrongAllows > 0) problems.push(`${name}: ${wrongAllows} wrong allows`);
  if (unexcused.length > 0)
    problems.push(`${name}: ${unexcused.length} failures, first ${JSON.stringify(unexcused[0])}`);
  if (excuses && during.failures.length === 0)
    problems.push(`${name}: the fault had no effect, so it showed nothing`);

  for (const { child, logs } of site.replicas) {
    if (child.exitCode !== null || child.signalCode !== null) throw new Error(`${name}: a gateway crashed`);
    if (logs().some(({ level }) => level === "error")) problems.push(`${name}: a gateway logged an error`);
  }

  const expected = during.failures.length + after.failures.length - unexcused.length;
  return [
    name,
    (during.requests + after.requests).toLocaleString("en"),
    wrongAllows,
    expected,
    unexcused.length,
  ];
}

async function soak(scope) {
  const site = await startSite(scope);
  await endure({ name: "warm up", run: warmUp }, site);
  const before = await atRest(site.replicas[0]);

  const rows = [];
  for (const fault of chosen) rows.push(await endure(fault, site));
  const after = await atRest(site.replicas[0]);
  problems.push(...leaksBetween(before, after));

  printTable(
    ["fault", "steady requests", "wrong allows", "failures that it must cause", "other failures"],
    rows,
  );
  printAtRest({ before, after });
}

needPrograms({ "redis-server": "redis-server", pg_config: "postgresql", pgbouncer: "pgbouncer" });
const tooLong = sleep(DEADLINE_MS, undefined, { ref: false }).then(() =>
  problems.push("the soak did not end in time"),
);
await inScope((scope) => Promise.race([soak(scope), tooLong]));

console.log(problems.join("\n") || "No wrong allow, no crash, no stray failure and no leak.");
process.exit(problems.length > 0 ? 1 : 0);
