import { setTimeout as sleep } from "node:timers/promises";
import { simpleConfig } from "#test/support/simple.js";
import { median, residentMegabytes } from "./machine.js";
import { startPostern } from "./postern.js";
import { runWrk } from "./wrk.js";

const ROUNDS = 3;

/**
 * Anonymous requests are denied and logged, in turn while the log is read and while it is not. Gives the stalled rate
 * as a share of the usual one, how far resident memory rose over one long stall, in MB, and the lines that it dropped.
 */
export async function whileLogStalls(scope, node, seconds = 3) {
  const gateway = await startPostern(scope, simpleConfig("http://127.0.0.1:9"), { node });
  const { pid, stdout } = gateway.child;
  const load = async (time) =>
    (await runWrk({ name: "denials", url: gateway.url, pid, denied: true }, time)).rate;
  const dropped = () => gateway.metric("postern_log_dropped_total");
  // The lines are read and thrown away.
  stdout.removeAllListeners("data").resume();
  await load(2 * seconds);

  const before = { memory: residentMegabytes(pid), dropped: await dropped() };
  stdout.pause();
  await load(ROUNDS * seconds);
  const growthMegabytes = residentMegabytes(pid) - before.memory;
  const droppedLines = (await dropped()) - before.dropped;
  if (droppedLines === 0) throw new Error("The log dropped nothing, so its reader never held it up");

  const ratios = [];
  while (ratios.length < ROUNDS) {
    const stalled = await load(seconds);
    stdout.resume();
    await sleep(500);
    ratios.push(stalled / (await load(seconds)));
    stdout.pause();
  }

  stdout.resume();
  return { ratio: median(ratios), growthMegabytes, droppedLines };
}
