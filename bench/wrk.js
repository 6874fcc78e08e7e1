import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { watchCpu } from "./machine.js";

const SCRIPT = fileURLToPath(new URL("wrk.lua", import.meta.url));

/** Loads one contender over 64 connections. A run with any answer but 2xx counts for nothing, or with `denied` the reverse. */
export async function runWrk(contender, seconds) {
  const { name, url, pid, path = "/api/items", headers = {}, body, answer, tokens, denied } = contender;
  const headerFlags = Object.entries(headers).flatMap(([header, value]) => ["-H", `${header}: ${value}`]);
  const scriptArguments = tokens ? ["tokens", tokens.file, String(tokens.next)] : [body ? "post" : "get"];

  const stopDisturbing = contender.disturb?.();
  const cpuSince = watchCpu(pid);
  const flags = [
    "-t1",
    "-c64",
    `-d${seconds}s`,
    "--timeout",
    "10s",
    "-s",
    SCRIPT,
    ...headerFlags,
    url + path,
    "--",
    ...scriptArguments,
  ];
  const running = promisify(execFile)("wrk", flags);
  // A wrk that fails reads nothing, and says why itself.
  running.child.stdin.on("error", () => {}).end(body);
  const { stdout } = await running;
  const { cpu, loadBusy } = cpuSince();
  await stopDisturbing?.();

  const { requests, microseconds, bytes, p99, longest, errors } = JSON.parse(
    stdout.trim().split("\n").at(-1),
  );
  if (requests === 0) throw new Error(`${name}: no request was answered in ${seconds} s`);
  if (errors !== (denied ? requests : 0))
    throw new Error(`${name}: ${errors} of ${requests} requests failed`);
  if (answer && bytes < requests * answer.length)
    throw new Error(`${name}: ${bytes} bytes are too few for ${requests} answers of ${answer.length}`);
  if (tokens) tokens.next += requests + 128;

  return {
    rate: (requests / microseconds) * 1e6,
    cpu: cpu / requests,
    p99: p99 / 1000,
    longest: longest / 1000,
    loadBusy,
  };
}
