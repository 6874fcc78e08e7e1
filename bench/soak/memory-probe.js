// Node loads this into a replica ahead of the gateway. On SIGUSR2 it collects all garbage, and logs what is left.
import { Session } from "node:inspector/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { getHeapCodeStatistics } from "node:v8";

/** Unlike `gc()`, this also shrinks the young generation and gives empty pages back. It opens no port. */
async function collectGarbage() {
  const session = new Session();
  session.connect();
  await session.post("HeapProfiler.collectGarbage");
  // Node cannot end a session from inside its answer, and other threads unmap the pages.
  await sleep(500);
  session.disconnect();
}

process.on("SIGUSR2", async () => {
  // What a finalizer lets go of is freed by the collection after it.
  await collectGarbage();
  await collectGarbage();

  const { heapUsed, external, rss } = process.memoryUsage();
  const { code_and_metadata_size, bytecode_and_metadata_size } = getHeapCodeStatistics();
  const code = code_and_metadata_size + bytecode_and_metadata_size;
  const bytes = { code, data: heapUsed - code, buffers: external, resident: rss };
  console.log(JSON.stringify({ msg: "memory", bytes }));
});
