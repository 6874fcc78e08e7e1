import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { watchCpu } from "./machine.js";

/**
 * Makes unary calls, 16 at a time on each of 4 connections. h2load reads no trailers, and to it a denial is a 200 too.
 * But a denial has no message, so a run counts only if the bytes of one came for each call.
 */
export async function runH2load({ name, url, pid, path, headers, message }, seconds) {
  const lines = Object.entries({ ...headers, "content-type": "application/grpc", te: "trailers" });
  const headerFlags = lines.flatMap(([header, value]) => ["-H", `${header}: ${value}`]);
  const flags = ["-t1", "-c4", "-m16", `-D${seconds}`, "-d", message.file, ...headerFlags, url + path];

  const cpuSince = watchCpu(pid);
  const { stdout } = await promisify(execFile)("h2load", flags);
  const { cpu, loadBusy } = cpuSince();

  const read = (pattern) => Number(pattern.exec(stdout)?.[1]);
  const calls = read(/(\d+) done/);
  const answered = Math.min(read(/(\d+) succeeded/), Math.floor(read(/\((\d+)\) data/) / message.length));
  if (!(calls > 0 && answered === calls)) throw new Error(`${name}: ${answered} of ${calls} calls succeeded`);

  return { rate: read(/([\d.]+) req\/s/), cpu: cpu / calls, loadBusy };
}
